"""When a per-day logistic fit is no ordinary result."""

import numpy as np

from polars_recur.models.daily.days import DayAccount
from polars_recur.solvers.logistic.averaging import Average


def of_average(days: DayAccount, average: Average) -> list[str]:
    infinite = np.isnan(average.estimate[0])
    reason = f"has no finite average: its events are separated over all {days.daily.noun}s together"
    return [f"{days.quoted(infinite)} {reason}"] if infinite.any() else []
