"""Whether the counts vary as the model says, judged about each cell's crude means."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from polars_recur.solvers.inference import two_sided_p
from polars_recur.solvers.joint.occasions import FilledCells


@dataclass(frozen=True)
class Excess:
    """A variance as a multiple of what the model assumes, and the p-value of "it is at most 1"."""

    ratio: float = 1.0
    p_value: float = 1.0


def overdispersion(filled: FilledCells) -> Excess:
    """Pearson's ratio, with the score test of Poisson counts."""
    rate = filled.events / filled.exposure
    squares = np.zeros(len(rate))
    for slab in filled.slabs:
        squares[slab.cells] += (slab.observed * (slab.count - rate[slab.cells]) ** 2).sum(0)
    df = filled.exposure - 1
    z = (squares - df * rate).sum() / np.sqrt(2 * df @ rate**2)
    return Excess(float((squares / rate).sum() / df.sum()), float(ndtr(-z)))


def dependence(filled: FilledCells) -> Excess:
    """The variance of a subject's total count over the sum of its occasions' variances."""
    rate = filled.events / filled.exposure
    own = crossed = variance = 0.0
    for slab in filled.slabs:
        residual = slab.observed * (slab.count - rate[slab.cells])
        squares = (residual**2).sum(1)
        own += squares.sum()
        crossed += (residual.sum(1) ** 2 - squares).sum()
        variance += 2 * (squares**2 - (residual**4).sum(1)).sum()
    if variance <= 0:
        return Excess()
    return Excess(float(1 + crossed / own), float(ndtr(-crossed / np.sqrt(variance))))


def size_effect(filled: FilledCells) -> float:
    """The p-value of "within a cell, an occasion's mean severity is unrelated to its size"."""
    n_filled, severity = np.zeros((2, len(filled.events)))
    for slab in filled.slabs:
        n_filled[slab.cells] += (slab.count > 0).sum(0)
        severity[slab.cells] += slab.mean.sum(0)
    size, severity = filled.events / n_filled, severity / n_filled
    by_subject = np.concatenate(
        [
            ((b.count - size[b.cells]) * (b.mean - severity[b.cells])).sum(1, where=b.count > 0)
            for b in filled.slabs
        ]
    )
    unit = np.concatenate([slab.unit for slab in filled.slabs])
    spread = np.linalg.norm(np.bincount(unit, by_subject))
    return float(two_sided_p(by_subject.sum() / spread)) if spread else 1.0
