"""`logistic`."""

from polars_recur.design.ahead import daily_design
from polars_recur.design.selection import Selection
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import check_choice
from polars_recur.formula.terms import parse
from polars_recur.models.logistic.result import LogisticFit
from polars_recur.models.origin import recorded


@recorded
def logistic(
    recipe: Recipe,
    formula: str,
    *,
    at_risk: str | None = None,
    weights: str | None = None,
    firth: bool = False,
) -> LogisticFit:
    """Fit a logistic regression on each day. The options and `dynamic(...)` are `additive`'s.

    Where a day's events are separated, a coefficient is infinite and is reported as null.
    `firth=True` penalises the likelihood so that every slope is finite.

    >>> diary = pr.simulate.cohort(300, 30, seed=1, effects={"Intercept": 0.2})
    >>> fit = diary.recur.logistic("ill ~ poor", id="child", time="day")
    >>> fit.coefficients().shape
    (60, 9)
    """
    check_choice("firth", firth, (False, True))
    selection = Selection(parse(formula, allow=("dynamic",)), at_risk, weights)
    return LogisticFit(daily_design(recipe, selection, by_day=True), firth)
