"""`python -m polars_recur.cli`."""

from polars_recur.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
