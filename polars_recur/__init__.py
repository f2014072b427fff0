"""Recurrent events in long tables. Importing the package adds `.recur` to polars.

The names in `__all__` are public, with their attributes that have no leading underscore.
"""

from polars_recur import namespace as _namespace  # noqa: F401
from polars_recur import simulate, sql
from polars_recur.counts import Counts
from polars_recur.errors import DataError, FitError, RecurError, RecurWarning
from polars_recur.intervals import Intervals
from polars_recur.io.reading import read_table
from polars_recur.io.reshape import from_events, from_intervals, from_wide
from polars_recur.models.additive.result import AdditiveFit
from polars_recur.models.dropout import Weighting
from polars_recur.models.elimination import Elimination
from polars_recur.models.gee import GeeFit
from polars_recur.models.interval import IntervalFit
from polars_recur.models.joint import JointFit, joint
from polars_recur.models.logistic.result import LogisticFit
from polars_recur.models.negative_binomial import NegativeBinomialFit
from polars_recur.models.paper import PaperTable, forest, table
from polars_recur.models.proportional import ProportionalFit
from polars_recur.models.saving import load
from polars_recur.models.transition import TransitionFit
from polars_recur.monitor import Arrival, CountsMonitor, Monitor, MorningReport, Update
from polars_recur.panel import Panel
from polars_recur.version import __version__ as __version__

__all__ = [
    "AdditiveFit",
    "Arrival",
    "Counts",
    "CountsMonitor",
    "DataError",
    "Elimination",
    "FitError",
    "GeeFit",
    "IntervalFit",
    "Intervals",
    "JointFit",
    "LogisticFit",
    "Monitor",
    "MorningReport",
    "NegativeBinomialFit",
    "Panel",
    "PaperTable",
    "ProportionalFit",
    "RecurError",
    "RecurWarning",
    "TransitionFit",
    "Update",
    "Weighting",
    "forest",
    "from_events",
    "from_intervals",
    "from_wide",
    "joint",
    "load",
    "read_table",
    "simulate",
    "sql",
    "table",
]
