"""Bootstrap samples of the units, as a number of times that each one counts."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from polars_recur.models.transition.account import ChosenVisits
from polars_recur.models.transition.prepare import Prepared, SeriesMaker
from polars_recur.solvers.arrays import Ints, Numbers
from polars_recur.solvers.parts import Parts
from polars_recur.solvers.transition.series import VisitSeries


def resamples(
    prepared: Prepared, streams: Iterable[np.random.Generator]
) -> Iterator[Parts[VisitSeries]]:
    """Units are in the order of their labels as text, so a seed always draws the same ones."""
    chosen = prepared.visits.where(ChosenVisits.has_any)
    labels = np.unique(np.concatenate(list(chosen.each(_labels))))
    ranked = chosen.map(partial(_ranked, prepared.maker, labels)).hold()
    for stream in streams:
        times = np.bincount(stream.integers(len(labels), size=len(labels)), None, len(labels))
        yield ranked.map(partial(_drawn, times.astype(np.int8))).hold().where(len)


def _labels(chosen: ChosenVisits) -> Numbers:
    block = chosen.visits.block
    units = np.unique(block.units.of_subject[block.timeline.subject[chosen.used]])
    return np.array(["\x01".join(map(str, row)) for row in block.unit_keys[units].iter_rows()])


def _ranked(maker: SeriesMaker, labels: Numbers, chosen: ChosenVisits) -> tuple[VisitSeries, Ints]:
    return maker.merged(chosen), np.searchsorted(labels, _labels(chosen))


def _drawn(times: Numbers, ranked: tuple[VisitSeries, Ints]) -> VisitSeries:
    series, ranks = ranked
    return series.resampled(times[ranks])
