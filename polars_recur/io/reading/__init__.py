"""Files as people really have them, read into clean frames."""

from polars_recur.io.reading.table import read_table

__all__ = ["read_table"]
