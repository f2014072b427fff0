"""Recurrent events in long tables."""

from polars_recur.errors import DataError, FitError, RecurError, RecurWarning

__all__ = ["DataError", "FitError", "RecurError", "RecurWarning"]
