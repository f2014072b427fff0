"""The likelihood of some subjects: plain logits where all is known, and `Gaps` elsewhere."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Protocol

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.newton import Curvature, Slope
from polars_recur.solvers.transition.gaps import Gaps
from polars_recur.solvers.transition.last_runs import LastRuns
from polars_recur.solvers.transition.logit import Counted, Logit
from polars_recur.solvers.transition.series import (
    DROPOUT,
    OBSERVED,
    ParameterLayout,
    VisitSeries,
    lags_of,
)

_CACHED_CELLS = 150_000  # work arrays of about this size stay in the processor's cache
_BATCH_CELLS = 1_000_000  # of gaps: larger, as a batch costs some calls for each visit in a row
_ONE_CASE = np.empty((0, 1))


class LikelihoodPart(Protocol):
    def curvature(self, parameters: Floats) -> Curvature: ...


def total(parts: Iterable[LikelihoodPart], parameters: Floats) -> Curvature:
    first, *rest = (part.curvature(parameters) for part in parts)
    return sum(rest, first)


class ChainLikelihood:
    def __init__(self, series: VisitSeries, layout: ParameterLayout) -> None:
        self.layout, self.units = layout, series.units
        self._unit, self._status, known = series.unit, series.status, series.is_known
        self._known = list(_known_parts(series, layout, np.flatnonzero(known)))
        starts = np.flatnonzero(series.opens)
        lengths = np.diff(starts, append=len(known))
        is_last = np.logical_or.reduceat(series.undecided, starts)
        gaps, last_runs = (
            _batches(layout, starts[chosen], lengths[chosen])
            for chosen in (~known[starts] & ~is_last, is_last)
        )
        self._gaps = [Gaps(series, layout, *batch) for batch in gaps]
        self._last_runs = [LastRuns(series, layout, *batch) for batch in last_runs]

    def curvature(self, parameters: Floats) -> Curvature:
        """The log-likelihood of what was observed, its gradient and the observed information."""
        return total([*self._known, *self._gaps, *self._last_runs], parameters)

    def slope(self, parameters: Floats) -> Slope:
        """Likewise without the information, which takes most of the time."""
        parts: list[Counted | Gaps | LastRuns] = [*self._known, *self._gaps, *self._last_runs]
        first, *rest = (part.slope(parameters) for part in parts)
        return sum(rest, first)

    def expected(self, parameters: Floats) -> list[Counted]:
        """The E-step."""
        hidden: list[Gaps | LastRuns] = [*self._gaps, *self._last_runs]
        return [*self._known, *(part for each in hidden for part in each.expected(parameters))]

    def unit_scores(self, parameters: Floats) -> Floats:
        """[units, p]. A score is the expected score of the complete data."""
        totals = np.zeros((len(parameters), len(self.units)))
        for part in self.expected(parameters):
            own = self._unit[part.visits]
            for slot, scores in part.scores(parameters):
                totals[slot] += np.bincount(own, scores, len(self.units))
        return totals.T

    def event_chances(self, parameters: Floats) -> Floats:
        """The posterior chance of an event at each visit, and that the subject is still there."""
        chances = np.zeros(len(self._unit))
        for part in self.expected(parameters):
            if part.logit.slots[0, 0] == self.layout.slots["event"][0]:
                chances[part.visits] += part.counts[1].sum(0)
        return np.minimum(chances, 1)

    def dropout_chances(self, parameters: Floats) -> Floats:
        """The posterior chance that each visit is one of dropout."""
        chances: Floats = (self._status == DROPOUT).astype(np.float64)
        for runs in self._last_runs:
            chances[runs.firsts] = runs.dropout_chances(parameters)
        return chances


def _known_parts(series: VisitSeries, layout: ParameterLayout, visits: Ints) -> Iterator[Counted]:
    length = max(1000, _CACHED_CELLS // len(layout.slots["event"]))
    for start in range(0, len(visits), length):
        own = series[rows := visits[start : start + length]]
        design = np.vstack([own.event, lags_of(own.state, layout.order)])
        counts = np.array([1 - own.outcome, own.outcome])[:, None] * own.weight
        yield Counted(Logit(design, _ONE_CASE, layout.slots["event"][None]), counts, rows)
        for choice in layout.choices:
            # A known visit follows an observed one.
            if choice.origin == OBSERVED:
                logit = Logit(np.vstack([own.missing, own.outcome]), _ONE_CASE, choice.slots)
                yield Counted(logit, choice.taken(own.status) * own.weight, rows)


def _batches(layout: ParameterLayout, starts: Ints, lengths: Ints) -> Iterator[tuple[Ints, Ints]]:
    longest_first = np.argsort(-lengths, kind="stable")
    starts, lengths = starts[longest_first], lengths[longest_first]
    batch = (np.cumsum(lengths) - lengths) * (layout.size << layout.order) // _BATCH_CELLS
    firsts = np.flatnonzero(np.diff(batch, prepend=-1)).tolist()
    for first, stop in pairwise([*firsts, len(starts)]):
        yield starts[first:stop], lengths[first:stop]
