"""``python -m testbed.cli`` is the ``iaibc`` command."""

from testbed.cli.main import main

if __name__ == "__main__":
    main()
