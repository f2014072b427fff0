"""Whether the counts vary as the model says, judged about each cell's crude means."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.inference import two_sided_p
from polars_recur.solvers.joint.occasions import CellTotals, FilledCells, Slab, Slabs
from polars_recur.solvers.variance import UnitSum


@dataclass(frozen=True)
class Excess:
    """A variance as a multiple of what the model assumes, and the p-value of "it is at most 1"."""

    ratio: float = 1.0
    p_value: float = 1.0


def overdispersion(filled: FilledCells) -> Excess:
    """Pearson's ratio, with the score test of Poisson counts."""
    rate, df = filled.events / filled.exposure, filled.exposure - 1
    squares = filled.sum(partial(_squares, rate))
    z = (squares - df * rate).sum() / np.sqrt(2 * df @ rate**2)
    return Excess(float((squares / rate).sum() / df.sum()), float(ndtr(-z)))


def _squares(rate: Floats, slabs: list[Slab]) -> Floats:
    squares = np.zeros(len(rate))
    for slab in slabs:
        squares[slab.cells] += (slab.observed * (slab.count - rate[slab.cells]) ** 2).sum(0)
    return squares


def dependence(filled: FilledCells) -> Excess:
    """The variance of a subject's total count over the sum of its occasions' variances."""
    own, crossed, variance = filled.sum(partial(_products, filled.events / filled.exposure))
    if variance <= 0:
        return Excess()
    return Excess(float(1 + crossed / own), float(ndtr(-crossed / np.sqrt(variance))))


def _products(rate: Floats, slabs: list[Slab]) -> Floats:
    sums = np.zeros(3)
    for slab in slabs:
        residual = slab.observed * (slab.count - rate[slab.cells])
        squares = (residual**2).sum(1)
        crossed, fourth = residual.sum(1) ** 2 - squares, (residual**4).sum(1)
        sums += [squares.sum(), crossed.sum(), 2 * (squares**2 - fourth).sum()]
    return sums


def size_effect(filled: FilledCells, totals: CellTotals) -> float:
    """The p-value of "within a cell, an occasion's mean severity is unrelated to its size"."""
    n_filled, means = totals.filled[filled.has_events], totals.means[filled.has_events]
    severity = (means / n_filled - filled.origin) / filled.scale
    sums = filled.parts.sum(partial(_size_products, filled.events / n_filled, severity))
    total, squares = sums.total()
    return float(two_sided_p(total / np.sqrt(squares))) if squares else 1.0


def _size_products(size: Floats, severity: Floats, part: Slabs) -> UnitSum[Floats]:
    by_unit = np.zeros(len(part.units))
    for slab in part.slabs:
        products = (slab.count - size[slab.cells]) * (slab.mean - severity[slab.cells])
        np.add.at(by_unit, slab.unit, products.sum(1, where=slab.count > 0))
    return part.units.sum_totals(_with_squares, np.arange(len(by_unit)), by_unit)


def _with_squares(totals: Floats) -> Floats:
    return np.array([totals.sum(), totals @ totals])
