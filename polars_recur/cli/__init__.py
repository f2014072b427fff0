"""The command `polars-recur`: a thin layer over the library, for shells and scheduled jobs."""

from polars_recur.cli.command import main

__all__ = ["main"]
