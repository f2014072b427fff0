"""When an additive fit is no ordinary result."""

from polars_recur.errors import FitError
from polars_recur.models.daily.days import DayAccount
from polars_recur.solvers.additive.least_squares import AdditiveSolution


def refuse_aliased_const(days: DayAccount, solution: AdditiveSolution) -> None:
    if solution.fitted.any() and solution.pooled.aliased.any():
        name = days.names[days.daily.basis.pooled[int(solution.pooled.aliased.argmax())]]
        noun = days.daily.noun
        raise FitError(
            f"on every {noun} `{name}` is the same for everyone at risk, or a combination of "
            f"other terms; remove it (the intercept already changes from {noun} to {noun})"
        )
