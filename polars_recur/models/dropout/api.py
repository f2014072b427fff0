"""The functions that users call: `ipw` and `weighting`."""

from dataclasses import replace
from typing import get_args

from polars_recur.design.study import check_terms
from polars_recur.docstrings import documented
from polars_recur.engine.follow_up import End
from polars_recur.engine.recipe import Recipe, Same
from polars_recur.errors import RecurError, check_choice, check_number, suggestion
from polars_recur.models.dropout.hazards import HazardModel
from polars_recur.models.dropout.result import Weighting
from polars_recur.models.dropout.verb import Ipw
from polars_recur.models.origin import recorded


@documented
def ipw(
    recipe: Same,
    col: str,
    formula: str,
    *,
    model: HazardModel = "logistic",
    end: End = None,
    stabilize: bool = False,
    truncate: float | None = None,
    missed: str | None = None,
    entry: str | None = None,
    name: str | None = None,
) -> Same:
    """Add `ipw`: one over the probability of not yet having dropped out.

    The hazard h is the probability that an observed row is the subject's last. The weight is 1 /
    Π(1 − h) over the subject's earlier observed rows. `weighting()` shows the models.

    Parameters
    ----------
    col
        The outcome, which is null where it was not observed.
    formula
        The terms of the hazard, from that row's own columns, as in `"~ ill + age"`.
    model
        One `"logistic"` regression, or an `"additive"` one for each step.
    stabilize
        Whether to multiply by the crude probability of being observed at that time.
    truncate
        A quantile, such as 0.99, at which to cap the weights.
    missed
        A formula for the probability of missing a visit; without it, gaps that end in a return are
        ignored. It reads the last observed row, with the visit's own time and `missed_run`, the
        number of visits missed since.
    entry
        A formula for entering late, in fixed covariates and time.

    Returns
    -------
    Panel
        A new panel, with that column.

    References
    ----------
    Robins, Rotnitzky and Zhao (1995); Ziegler, Kastner and Chang-Claude (2000).

    Examples
    --------
    >>> visits = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "ill": [0, 1, 0]})
    >>> visits.recur.ipw("ill", "~ 1")["ipw"].round(6).to_list()
    [1.0, 2.0, 1.0]
    """
    check_choice("model", model, get_args(HazardModel))
    check_choice("stabilize", stabilize, (False, True))
    if truncate is not None:
        check_number("truncate", truncate, least=0.5, most=1)
    verb = Ipw(col, formula, model, end, stabilize, truncate, missed, entry, name or "ipw")
    weighted = recipe.then(verb)
    for each in verb.formulas().values():
        check_terms(recipe, each)
    return weighted


@recorded
def weighting(recipe: Recipe, name: str = "ipw") -> Weighting:
    """The models and the weights of an `ipw` verb.

    Parameters
    ----------
    name
        The column that the verb made.

    Returns
    -------
    Weighting
        Print it for a summary.

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.trial(500)).ipw("y", "~ y + treated")
    >>> panel.weighting().model.tidy()["term"].to_list()
    ['Intercept', 'y', 'treated']
    """
    verbs = {verb.name: (i, verb) for i, verb in enumerate(recipe.verbs) if isinstance(verb, Ipw)}
    if name not in verbs:
        remedy = suggestion(name, verbs) if verbs else "call `.ipw(...)` on the panel first"
        raise RecurError(f"no `ipw` verb of this panel makes a column `{name}`; {remedy}")
    index, verb = verbs[name]
    return Weighting(verb, replace(recipe, verbs=recipe.verbs[:index]))
