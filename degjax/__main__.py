"""`python -m degjax` is the `degjax` command."""

from degjax.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
