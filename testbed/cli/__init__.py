"""The ``iaibc`` command, one thin module for each subcommand."""
