"""When an additive fit is no ordinary result."""

import numpy as np

from polars_recur.errors import FitError
from polars_recur.models.daily.days import DayAccount
from polars_recur.options import option
from polars_recur.solvers.additive.least_squares import AdditiveSolution

# Residuals are too small by the terms' share of the rows; past this, intervals cover under 92%.
_MOST_LEVERAGE = 0.15


def refuse_aliased_const(days: DayAccount, solution: AdditiveSolution) -> None:
    if solution.fitted.any() and solution.pooled.aliased.any():
        name = days.names[days.daily.basis.pooled[int(solution.pooled.aliased.argmax())]]
        noun = days.daily.noun
        raise FitError(
            f"on every {noun} `{name}` is the same for everyone at risk, or a combination of "
            f"other terms; remove it (the intercept already changes from {noun} to {noun})"
        )


def of_thin_days(days: DayAccount, solution: AdditiveSolution) -> list[str]:
    """A cumulative coefficient's variance comes mostly from the days with the fewest at risk."""
    free = days.estimated.sum(1) - len(solution.pooled.columns)
    precision = solution.precision / days.sums.mean_weight[:, None]
    spread = np.divide(1, precision, out=np.zeros_like(precision), where=precision > 0)
    spread[:, solution.pooled.columns] = 0
    terms = (free / days.sums.n_at_risk) @ spread > _MOST_LEVERAGE * spread.sum(0)
    if not terms.any():
        return []
    noun = days.daily.noun
    return [
        f"the curve of {days.quoted(terms)} leans on {noun}s with few subjects at risk, where "
        f"robust standard errors are too small; filter out those {noun}s, or use "
        + option("se", "jackknife")
    ]
