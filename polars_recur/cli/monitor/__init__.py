"""`polars-recur monitor`: make a store, send it files, and read its alerts and its fit."""

from polars_recur.cli.monitor.parser import add_parser

__all__ = ["add_parser"]
