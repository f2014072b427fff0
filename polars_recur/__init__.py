"""Recurrent events in long tables. Importing the package adds `.recur` to polars.

The names in `__all__` are public, with their attributes that have no leading underscore.
"""

from polars_recur import namespace as _namespace  # noqa: F401
from polars_recur import simulate
from polars_recur.errors import DataError, FitError, RecurError, RecurWarning
from polars_recur.models.additive import AdditiveFit
from polars_recur.panel import Panel

__all__ = [
    "AdditiveFit",
    "DataError",
    "FitError",
    "Panel",
    "RecurError",
    "RecurWarning",
    "simulate",
]
