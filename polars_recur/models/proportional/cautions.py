"""Why a proportional fit may be no ordinary result."""

import numpy as np

from polars_recur.engine.intervals import IntervalKeys
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import listing, plural
from polars_recur.models.proportional.estimated import Estimated, quoted
from polars_recur.models.proportional.selection import RateSelection
from polars_recur.options import option
from polars_recur.verbs.lineage import lineage

_HEAVY_TIES = 0.1
_WIDER, _NARROWER = 1.1, 0.5  # a robust standard error, over the model's


def of_recipe(recipe: Recipe, selection: RateSelection) -> list[str]:
    """These are also warnings."""
    outcome, keys, origins = selection.formula.outcome, recipe.keys, lineage(recipe)
    assert outcome is not None
    used, cautions = [*selection.formula.covariates, *selection.strata], []
    ahead = [name for name in dict.fromkeys(used) if keys.time in origins[name].sources]
    if ahead and isinstance(keys, IntervalKeys):
        cautions.append(
            f"{listing(ahead)} depends on when an interval stops, which its own event decides, so "
            f"the model sees the future; `split` the intervals, and use `{keys.start}` for time"
        )
    echoes = origins.from_past_of(outcome.columns, used)
    if echoes and selection.terminal is not None:
        cautions.append(
            f"{listing(echoes)} depends on earlier events, so with " + option("terminal") + " the "
            "ratios are not those of mean counts; use covariates known at entry"
        )
    return cautions


def of_estimate(model: Estimated) -> list[str]:
    """These are also warnings."""
    design, found, cautions = model.design, model.found, []
    if found.infinite.any():
        doubt = "" if found.converged else ", or too large to compute"
        cautions.append(
            f"the coefficient of {quoted(design.names, found.infinite)} is infinite{doubt}: events "
            "always fall to those at risk with its highest value, or always to its lowest, as when "
            "a group has none. It has no standard error or interval; merge levels, or remove the "
            "term"
        )
    if not found.converged:
        cautions.append(
            "the fit did not converge, so these are not estimates; check the covariates for "
            "extreme values"
        )
    if (flat := model.without_spread).any():
        cautions.append(
            f"{quoted(design.names, flat)} has no robust standard error, because it rests on too "
            "few subjects or clusters; use fewer terms, or " + option("se", "model")
        )
    if design.selection.terminal is not None:
        cautions += _of_follow_up(model)
    return cautions


def _of_follow_up(model: Estimated) -> list[str]:
    design, cautions = model.design, list[str]()
    if design.entries[1] > design.entries[0]:
        first, last = design.axis.times(np.array(design.entries))
        cautions.append(
            option("terminal") + " needs everyone followed from one origin, but subjects enter "
            f"from {first} to {last}, so the dead have the wrong weight; count time from each "
            "subject's entry"
        )
    if design.n_broken:
        cautions.append(
            option("terminal") + " needs everyone at risk until death or censoring, but there are "
            f"gaps for {plural(design.n_broken, 'subject')}, so the dead have the wrong weight; "
            "include that time, with no events"
        )
    return cautions


def of_robust_errors(model: Estimated) -> list[str]:
    narrow = (model.error_ratios < _NARROWER) & ~model.without_spread
    if not narrow.any():
        return []
    return [
        f"the robust standard error of {quoted(model.design.names, narrow)} is under half the "
        "model's. That happens when a term rests on a few subjects or clusters, and it is then too "
        "small; merge levels, or take the larger standard error"
    ]


def of_ties(model: Estimated) -> list[str]:
    if model.tied_share <= _HEAVY_TIES or not len(model.design.partial.ties.slots):
        return []
    return [
        f"about {min(model.tied_share, 1):.0%} of those at risk have an event at the same time. "
        "Efron's method then estimates a hazard ratio in continuous time, and overstates mean "
        "counts; for ratios of counts, pass " + option("ties", "breslow")
    ]


def of_model_errors(model: Estimated) -> list[str]:
    """A note, since the default standard errors need no caution."""
    ratio = np.nan_to_num(model.error_ratios).max(initial=0)
    if model.design.selection.weights is not None or not ratio > _WIDER:
        return []
    return [
        f"The robust standard errors are up to {ratio:.1f} times the model's: events are not "
        "independent, so do not rely on " + option("se", "model") + "."
    ]
