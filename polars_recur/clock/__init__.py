"""Between the user's times and whole steps."""

from polars_recur.clock.grid import MOST_STEPS, SECONDS_A_DAY, Clock, Every, Stride, stride_for

__all__ = ["MOST_STEPS", "SECONDS_A_DAY", "Clock", "Every", "Stride", "stride_for"]
