"""The shipped rigs. This is a package so that they load by name from an installed wheel."""
