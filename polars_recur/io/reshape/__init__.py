"""Other layouts of recurrent events, turned into one row per subject and step."""

from polars_recur.io.reshape.events import from_events
from polars_recur.io.reshape.intervals import from_intervals
from polars_recur.io.reshape.wide import from_wide

__all__ = ["from_events", "from_intervals", "from_wide"]
