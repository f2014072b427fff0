"""The likelihood of a whole study: plain logits where all is known, and `Gaps` elsewhere."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.newton import Curvature
from polars_recur.solvers.transition.gaps import Gaps
from polars_recur.solvers.transition.logit import Counted, Logit
from polars_recur.solvers.transition.series import OBSERVED, ParameterLayout, VisitSeries, lags_of

_CACHED_CELLS = 150_000  # work arrays of about this size stay in the processor's cache
_BATCH_CELLS = 20_000_000  # bounds the work arrays of a batch of long gaps
_ONE_CASE = np.empty((0, 1))


class LikelihoodPart(Protocol):
    def curvature(self, parameters: Floats) -> Curvature: ...


def total(parts: Iterable[LikelihoodPart], parameters: Floats) -> Curvature:
    first, *rest = (part.curvature(parameters) for part in parts)
    return sum(rest, first)


class ChainLikelihood:
    def __init__(self, series: VisitSeries, layout: ParameterLayout) -> None:
        self.layout = layout
        self._outcome = series.outcome
        known = series.opens & (series.status == OBSERVED)
        self._known = list(_known_parts(series, layout, np.flatnonzero(known)))
        self._gaps = list(_batches(series, layout, known))

    def curvature(self, parameters: Floats) -> Curvature:
        """The log-likelihood of what was observed, its gradient and the observed information."""
        return total([*self._known, *self._gaps], parameters)

    def expected(self, parameters: Floats) -> list[Counted]:
        """The E-step."""
        filled = (part for gaps in self._gaps for part in gaps.expected(gaps.posterior(parameters)))
        return [*self._known, *filled]

    def event_chances(self, parameters: Floats) -> Floats:
        """The posterior chance of an event at each visit."""
        chances = self._outcome.astype(np.float64)
        for gaps in self._gaps:
            chances[gaps.visits] = gaps.posterior(parameters).joint[:, 1].sum(0)
        return np.minimum(chances, 1)


def _known_parts(series: VisitSeries, layout: ParameterLayout, visits: Ints) -> Iterator[Counted]:
    length = max(1000, _CACHED_CELLS // len(layout.slots["event"]))
    for start in range(0, len(visits), length):
        own = series[visits[start : start + length]]
        design = np.vstack([own.event, lags_of(own.state, layout.order)])
        counts = np.array([1 - own.outcome, own.outcome], dtype=np.float64)[:, None]
        yield Counted(Logit(design, _ONE_CASE, layout.slots["event"][None]), counts)
        for choice in layout.choices:
            # A known visit follows an observed one.
            if choice.origin == OBSERVED:
                logit = Logit(np.vstack([own.missing, own.outcome]), _ONE_CASE, choice.slots)
                yield Counted(logit, choice.taken(own.status))


def _batches(series: VisitSeries, layout: ParameterLayout, known: Bools) -> Iterator[Gaps]:
    starts = np.flatnonzero(series.opens)
    lengths = np.diff(starts, append=len(known))
    starts, lengths = starts[~known[starts]], lengths[~known[starts]]
    longest_first = np.argsort(-lengths, kind="stable")
    starts, lengths = starts[longest_first], lengths[longest_first]
    n_paths = 2 ** (layout.order + 1)
    while len(starts):
        by_width = _CACHED_CELLS // (layout.size * n_paths)
        by_length = _BATCH_CELLS // (lengths[0] * (layout.size + 20 * n_paths))
        n = max(16, min(by_width, by_length))
        yield Gaps(series, layout, starts[:n], lengths[:n])
        starts, lengths = starts[n:], lengths[n:]
