"""Between the user's times and whole steps."""

from polars_recur.clock.grid import MOST_STEPS, Clock
from polars_recur.clock.stride import SECONDS_A_DAY, TICKS_A_SECOND, Every, Stride, stride_for

__all__ = [
    "MOST_STEPS",
    "SECONDS_A_DAY",
    "TICKS_A_SECOND",
    "Clock",
    "Every",
    "Stride",
    "stride_for",
]
