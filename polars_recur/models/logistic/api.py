"""`logistic`."""

from polars_recur.design.ahead import daily_design
from polars_recur.design.selection import Selection
from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import check_choice
from polars_recur.formula.terms import parse
from polars_recur.models.logistic.result import LogisticFit
from polars_recur.models.origin import recorded


@recorded
@documented
def logistic(
    recipe: Recipe,
    formula: str,
    *,
    at_risk: str | None = None,
    weights: str | None = None,
    firth: bool = False,
) -> LogisticFit:
    """Fit a logistic regression in each step. `dynamic(...)` is as in `additive`.

    Where a step's events are separated, a coefficient is infinite and is reported as null.

    Parameters
    ----------
    firth
        Whether to penalise the likelihood, so that every slope is finite.

    Returns
    -------
    LogisticFit
        Its `odds_ratios()` are averages over the steps, and `coefficients()` has each step's own.

    References
    ----------
    Firth (1993); Borgan et al. (2007).

    Examples
    --------
    >>> diary = pr.simulate.cohort(300, 30, seed=1, effects={"Intercept": 0.2})
    >>> fit = diary.recur.logistic("ill ~ poor", id="child", time="day")
    >>> fit.coefficients().shape
    (60, 9)
    """
    check_choice("firth", firth, (False, True))
    selection = Selection(parse(formula, allow=("dynamic",)), at_risk, weights)
    return LogisticFit(daily_design(recipe, selection, by_day=True), firth)
