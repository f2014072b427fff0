"""Pairs of subjects by the distance between them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polars_recur.models.contagion import cautions
from polars_recur.models.contagion.rows import Stays
from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.exposure.association import Packed, Regions
from polars_recur.solvers.exposure.space import SLACK, Reach
from polars_recur.verbs.exposure.near import mean_neighbours

_PAIRS_A_PASS = 500_000


@dataclass(frozen=True)
class Rings:
    cells: Floats  # [rings, units, 4]
    distance: Floats  # [rings], the sum over pairs
    cautions: list[str]


def rings(stays: Stays, reach: Reach, edges: Floats, lag: int) -> Rings:
    """The units are the clusters if no pair joins two of them, and otherwise regions."""
    points = reach.points(stays.places.to_numpy())
    regions, n_rings = Regions(points, reach.radius), len(edges)
    by_region = np.zeros((n_rings, len(regions), 4))
    cluster = stays.cluster
    by_cluster = np.zeros((n_rings, 0 if cluster is None else cluster.max() + 1, 4))
    distances = np.zeros(n_rings)
    for one, other, distance, cells in _pairs(stays, points, reach, lag):
        ring = np.minimum(np.searchsorted(edges * SLACK, distance), n_rings - 1)
        distances += np.bincount(ring, distance * cells.sum(axis=1), n_rings)
        _add(by_region, ring, regions.of((points[one] + points[other]) / 2), cells)
        if cluster is not None and (cluster[one] == cluster[other]).all():
            _add(by_cluster, ring, cluster[one], cells)
        else:
            cluster = None
    if cluster is None:
        return Rings(by_region, distances, cautions.of_regions(regions))
    return Rings(by_cluster, distances, cautions.of_units(by_cluster.shape[1]))


def _add(sums: Floats, ring: Ints, unit: Ints, cells: Numbers) -> None:
    flat, place = sums.reshape(-1, 4), ring * sums.shape[1] + unit
    for cell in range(4):
        flat[:, cell] += np.bincount(place, cells[:, cell], len(flat))


def _pairs(
    stays: Stays, points: Floats, reach: Reach, lag: int
) -> Iterator[tuple[Ints, Ints, Floats, Numbers]]:
    """Two stays, their distance and their table, for some pairs at a time."""
    now, before = (Packed.of(stays.timeline, stays.event, shift) for shift in (0, lag))
    for word in np.intersect1d(now.word, before.word):
        later, earlier = now[word], before[word]
        tree = reach.tree(points[earlier.series])
        size = max(1, int(_PAIRS_A_PASS / mean_neighbours(reach, tree)))
        for start in range(0, len(later.series), size):
            some = reach.tree(points[later.series[start : start + size]])
            row, column, distance = reach.pairs(some, tree)
            cells = later.pairs(row + start, earlier, column)
            one, other = later.series[row + start], earlier.series[column]
            kept = (stays.subject[one] != stays.subject[other]) & cells.any(axis=1)
            yield one[kept], other[kept], distance[kept], cells[kept]
