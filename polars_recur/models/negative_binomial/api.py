"""The function that users call."""

from polars_recur import values
from polars_recur.design.selection import Selection
from polars_recur.design.study import Study
from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.formula.terms import parse
from polars_recur.models.negative_binomial.cautions import notes
from polars_recur.models.negative_binomial.model import FrailtyModel
from polars_recur.models.negative_binomial.result import NegativeBinomialFit
from polars_recur.models.origin import recorded


@recorded
@documented
def negative_binomial(
    recipe: Recipe, formula: str, *, at_risk: str | None = None, weights: str | None = None
) -> NegativeBinomialFit:
    """Fit rate ratios, for subjects whose own rates differ by a gamma frailty.

    The outcome is binary or a count, and each row adds its length to the time at risk. Covariates
    and weights may change over time; if none does, this is negative binomial regression of each
    subject's total, with the log of the time at risk as offset.

    Standard errors come from the model. With a `cluster` or weights they are robust.

    Returns
    -------
    NegativeBinomialFit
        It has `rate_ratios()`, `rates()` and `dispersion`.

    References
    ----------
    Lawless (1987).

    Examples
    --------
    >>> rows = pl.DataFrame({"id": [1, 2, 3, 4], "arm": [0, 0, 1, 1], "admitted": [0, 8, 1, 3]})
    >>> trial = pr.Intervals(rows.with_columns(start=0, stop=10))
    >>> trial.negative_binomial("admitted ~ arm").rate_ratios()["rate_ratio"].round(6).to_list()
    [0.4, 0.5]
    """
    selection = Selection(parse(formula), at_risk, weights, values.counts)
    model = FrailtyModel.of(Study.of(recipe, selection))
    return NegativeBinomialFit(model, notes(recipe, selection, model.solution))
