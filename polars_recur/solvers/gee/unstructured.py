"""A working correlation of its own for each pair of times (Liang and Zeger, 1986).

    αⱼₖ = Σ wⱼwₖ rⱼrₖ / (φ Σ wⱼwₖ), over the subjects seen at both

A subject's matrix is the part for its own times, inverted once for each pattern of visits.
"""

from dataclasses import dataclass, field

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.gee.correlation import Correlation, Pairs
from polars_recur.solvers.glm import Chunk

MOST_TIMES = 40
_SINGULAR = 1e-6  # the least eigenvalue of a subject's matrix


@dataclass(frozen=True, eq=False)
class Unstructured(Correlation):
    """`alpha` is [times, times], and NaN for two times that no subject has together."""

    steps: Ints = field(kw_only=True)

    @staticmethod
    def of(steps: Ints) -> "Unstructured":
        return Unstructured(np.eye(len(steps)), steps=steps)

    def solve(self, chunk: Chunk, values: Floats) -> Floats:
        """NaN for a subject whose matrix is not positive definite."""
        visit, alpha = np.searchsorted(self.steps, chunk.timeline.step), np.nan_to_num(self.alpha)
        pattern, columns = chunk.by_subject(1 << visit), np.atleast_2d(values).T
        solved = np.empty_like(columns)
        for size in np.unique(chunk.sizes):
            alike = chunk.sizes == size
            rows = chunk.starts[alike, None] + np.arange(size)
            _, example, own = np.unique(pattern[alike], return_index=True, return_inverse=True)
            visits = visit[rows[example]]
            roots, vectors = np.linalg.eigh(alpha[visits[:, :, None], visits[:, None, :]])
            roots[roots < _SINGULAR] = np.nan
            solved[rows] = (vectors / roots[:, None] @ vectors.mT)[own] @ columns[rows]
        return solved.T.reshape(values.shape)

    def pairs(self, chunk: Chunk, residual: Floats) -> Pairs:
        subject = np.repeat(np.arange(len(chunk.starts)), chunk.sizes)
        visit = np.searchsorted(self.steps, chunk.timeline.step)
        series = np.zeros((2, len(chunk.starts), len(self.steps)))
        series[:, subject, visit] = residual * chunk.weight, chunk.weight
        products, above = series.mT @ series, np.triu_indices(len(self.steps), 1)
        sums = np.column_stack([np.trace(products, axis1=1, axis2=2), products[:, *above]])
        return Pairs(np.arange(sums.shape[1]), sums, int(chunk.sizes.max(initial=0)))

    def estimate(self, pairs: Pairs) -> Floats:
        product, count = pairs.sums[:, 1:]
        alpha, above = np.eye(len(self.steps)), np.triu_indices(len(self.steps), 1)
        mean = product / np.where(count > 0, count, np.nan)
        alpha[above] = alpha.T[above] = mean / pairs.dispersion
        return alpha

    def is_singular(self, pairs: Pairs) -> bool:
        """As far as one pair shows it. The rest depends on which times a subject has."""
        return bool((np.abs(self.alpha - np.eye(len(self.steps))) > 1 - _SINGULAR).any())
