"""`python -m sesync_py` is the `sesync` command."""

from sesync_py.cli.main import main

if __name__ == "__main__":
    main()
