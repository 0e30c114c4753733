"""`python -m pathrisk` is the `pathrisk` command."""

from pathrisk.cli.main import main

if __name__ == "__main__":
    main()
