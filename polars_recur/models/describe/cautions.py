"""Why a descriptive may mislead. It has no summary, so each of these is a warning."""

from collections.abc import Iterable, Sequence

import numpy as np

from polars_recur.clock.axis import Axis
from polars_recur.errors import warn
from polars_recur.models.describe.followed import Group
from polars_recur.models.fit import FEW_UNITS, few_units

FEW_AT_RISK = 10
_THINNED = 4  # a small study is not thin: the number at risk must have been this many times more


def warn_of_few_clusters(n_units: Sequence[int], cluster: str | None, se: str) -> None:
    if cluster is not None and se == "robust" and (fewest := min(n_units)) < FEW_UNITS:
        warn(few_units(fewest, cluster))


def warn_of_few_units(n_units: Sequence[int], cluster: str | None, se: str) -> None:
    """For mean counts, whose intervals fall short with few subjects too.

    A handful of subjects is an example or a case series, where nobody reads the interval.
    """
    if cluster is None and se == "robust" and FEW_AT_RISK <= (fewest := min(n_units)) < FEW_UNITS:
        warn(few_units(fewest, cluster))
    warn_of_few_clusters(n_units, cluster, se)


def warn_of_few_at_risk(
    groups: Iterable[Group], axis: Axis, by: str | None, until: float = np.inf
) -> None:
    """Where an event, or all that follows, rests on a handful of subjects."""
    places = []
    for group in groups:
        at_risk, events = group.unweighted.at_risk[0], group.unweighted.count[0]
        is_thin = (at_risk < FEW_AT_RISK) & (at_risk * _THINNED <= at_risk.max())
        stays_thin = np.logical_and.accumulate(is_thin[::-1])[::-1]
        doubtful = is_thin & (stays_thin | (events > 0)) & (at_risk > 0) & (group.times <= until)
        if doubtful.any():
            time = axis.times(group.times[doubtful][:1]).item()
            places.append(f"{time}" + ("" if by is None else f" where {by} is {group.label}"))
    if places:
        shown = "; ".join(places[:4]) + "; ..." * (len(places) > 4)
        warn(
            f"few subjects remain at risk (under {FEW_AT_RISK}) at `{axis.name}` "
            f"{shown}, so from there on the mean count is unstable "
            "and its interval too narrow; report it for times when more are at risk"
        )
