"""What can go wrong with inverse probability weights."""

from polars_recur.errors import listing, plural
from polars_recur.models.dropout.hazards import MOST_ADDITIVE_HAZARD
from polars_recur.models.dropout.weights import Weights
from polars_recur.options import option

_EXTREME = 20  # times the mean weight
_NOTABLE_CUT = 0.25
_LEAST_STRATUM = 5  # fewer subjects can all leave by chance


def weight_cautions(weights: Weights) -> list[str]:
    cautions = [caution for each in weights.hazards for caution in each.cautions()]
    cautions += _unrepresented(weights)
    if weights.tally.n_bounded:
        cautions.append(
            f"the additive hazard was lowered to {MOST_ADDITIVE_HAZARD} on "
            f"{plural(weights.tally.n_bounded, 'row')} to keep the weights finite; use fewer "
            "terms, or " + option("model", "logistic")
        )
    largest, mean = (
        weights.by_step.most.max(),
        weights.by_step.total.sum() / weights.by_step.n.sum(),
    )
    if largest > _EXTREME * mean:
        cautions.append(
            f"the largest weight is {largest:,.1f}, {largest / mean:,.0f} times the mean, so a "
            "few subjects carry the fit; see `weighting()`, and simplify the model or pass "
            + option("truncate", 0.99)
        )
    return cautions


def truncation_cautions(weights: Weights) -> list[str]:
    """The bias grows with the weight that is cut, and standard errors shrink as 1 / √n."""
    if weights.share_cut * weights.tally.n_subjects**0.5 < _NOTABLE_CUT:
        return []
    return [
        f"truncation cut {weights.share_cut:.1%} of the total weight, which brings back some of "
        "the bias of dropout, and intervals do not allow for that; compare a fit without "
        + option("truncate")
    ]


def _unrepresented(weights: Weights) -> list[str]:
    """Weights need someone like each absent subject to be observed."""
    tally = weights.tally
    if tally.n_dropouts == tally.n_subjects:
        return [
            "nobody is observed at " + option("end") + ", so every subject counts as a dropout; "
            "pass the last planned visit as " + option("end")
        ]
    remedy = "so no weight can stand in for them; merge groups, or shorten the period"
    gone = [
        f"{name} = {value}"
        for (name, value, left), n in tally.strata.items()
        if left and n >= _LEAST_STRATUM and not tally.strata[name, value, False]
    ]
    if gone:
        return [f"all subjects who start with {listing(sorted(gone))} drop out, {remedy}"]
    return [
        f"{each.cause.formula.text!r} gives a hazard of 1 to {plural(int(n), 'row')}: nobody "
        f"like those subjects is observed then, {remedy}"
        for each, n in zip(weights.hazards, tally.n_certain, strict=True)
        if n
    ]
