"""The functions that users call: `ipw` and `weighting`."""

from dataclasses import replace
from typing import get_args

from polars_recur.design.study import check_terms
from polars_recur.engine.follow_up import End
from polars_recur.engine.recipe import Recipe, Same
from polars_recur.errors import RecurError, check_choice, check_number, suggestion
from polars_recur.models.dropout.hazards import HazardModel
from polars_recur.models.dropout.result import Weighting
from polars_recur.models.dropout.verb import Ipw
from polars_recur.models.origin import recorded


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
    """Add `ipw`: one over the chance of not yet having dropped out.

    The hazard h is the chance that a row where `col` is observed is the subject's last, given
    that row's own columns in `formula`; `col` itself may be one. The weight is 1 / Π(1 − h) over
    the subject's earlier observed rows. `model` is one logistic regression, or an additive one for
    each day. Chunk at `end` (a time or a column; by default the last time at which anyone is
    observed) are not at risk.

    Gaps that end in a return are ignored, unless `missed` is a formula for the chance of missing a
    visit. It reads the last observed row, with the visit's own time and `missed_run`, the number
    of visits missed since. Likewise `entry` is a formula for entering late, in fixed covariates
    and time.

    `stabilize` multiplies by the crude chance of being observed at that time. `truncate` caps the
    weights at a quantile such as 0.99. `weighting()` shows the models and the weights.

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
    """The models and the weights of the `ipw` verb that made the column `name`.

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
