"""`additive`."""

from typing import get_args

from polars_recur.design.ahead import daily_design
from polars_recur.design.selection import Selection
from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import check_choice
from polars_recur.formula.terms import parse
from polars_recur.models.additive.result import AdditiveFit, Singular
from polars_recur.models.origin import recorded


@recorded
@documented
def additive(
    recipe: Recipe,
    formula: str,
    *,
    at_risk: str | None = None,
    weights: str | None = None,
    singular: Singular = "skip",
) -> AdditiveFit:
    """Fit the probability of an event by least squares in each step, and add up the coefficients.

    A term in `dynamic(...)` is replaced by its residual on the fixed terms, so that it leaves their
    estimates unchanged. A term in `const(...)` has the same coefficient in every step.

    Parameters
    ----------
    singular
        In a step where a term is aliased, `"skip"` fits nothing and `"drop"` fits the other terms.

    Returns
    -------
    AdditiveFit
        Its `cumulative()` has the curves.

    References
    ----------
    Aalen (1989); Fosen et al. (2006); Borgan et al. (2007).

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.cohort(300, 100, seed=1), id="child", time="day")
    >>> fit = panel.rate("ill").additive("ill ~ poor + dynamic(ill_rate)")
    >>> fit.tidy()["term"].to_list()
    ['Intercept', 'poor', 'ill_rate']
    """
    check_choice("singular", singular, get_args(Singular))
    selection = Selection(parse(formula, allow=("dynamic", "const")), at_risk, weights)
    return AdditiveFit(daily_design(recipe, selection), singular)
