"""The design matrix of some runs: 1, and then the centred covariates.

Where one covariate changes daily and the rest seldom, the rest are held once for each stretch in
which they are fixed. Most of a fit's time is spent reading this matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.proportional.ranges import Ranges, adder, pieces

_SELDOM = 0.2  # changes, as a share of the runs
_LEAST_SLOW = 6
_LEAST_RUNS = 10_000


def gram(x: Floats, weight: Floats) -> Floats:
    total = np.zeros((x.shape[1], x.shape[1]))
    for rows in pieces(len(x), 1 + 16_384 // x.shape[1]):
        total += (x[rows] * weight[rows, None]).T @ x[rows]
    return total


def centred(columns: Sequence[Numbers], centre: Floats) -> Floats:
    """[rows, columns]"""
    x = np.empty((len(columns[0]), len(centre)))
    for rows in pieces(len(x)):
        x[rows] = (np.array([each[rows] for each in columns], np.float64) - centre[:, None]).T
    return x


@dataclass(frozen=True)
class Plain:
    x: Floats  # [runs, 1 + p]

    def rows(self, index: Ints | slice) -> Floats:
        return self.x[index] if isinstance(index, slice) else self.x.take(index, axis=0)

    def dot(self, coefficients: Floats) -> Floats:
        return self.x @ coefficients

    def changes(self, ranges: Ranges, weight: Floats) -> Floats:
        """[points, 1 + p]: the weighted sum of the rows that leave, less those that enter."""
        return np.asarray(ranges.differences(weight).T @ self.x)

    def gram(self, weight: Floats) -> Floats:
        return gram(self.x, weight)

    def sums(self, weight: Floats, bounds: Numbers) -> Floats:
        """[groups, 1 + p]: the weighted sum of the rows between each two `bounds`."""
        return np.asarray(adder(weight, np.arange(len(weight)), bounds, len(weight)) @ self.x)


@dataclass(frozen=True)
class Layered:
    """The same operations as `Plain`."""

    slow: Floats  # [stretches, 1 + p], with zeros in the fast columns
    bounds: Ints  # [stretches + 1]
    stretch: Numbers  # [runs]
    fast: Plain
    columns: Ints  # where the fast ones belong

    def rows(self, index: Ints | slice) -> Floats:
        x = self.slow.take(self.stretch[index], axis=0)
        x[:, self.columns] = self.fast.rows(index)
        return x

    def dot(self, coefficients: Floats) -> Floats:
        total = np.repeat(self.slow @ coefficients, np.diff(self.bounds))
        total += np.dot(self.fast.x, coefficients[self.columns])
        return total

    def changes(self, ranges: Ranges, weight: Floats) -> Floats:
        by_run = ranges.differences(weight)
        by_stretch = adder(by_run.data, by_run.indices, 2 * self.bounds, ranges.n_points)
        changes = np.asarray(by_stretch.T @ self.slow)
        changes[:, self.columns] = by_run.T @ self.fast.x
        return changes

    def gram(self, weight: Floats) -> Floats:
        weighted = self.fast.x * weight[:, None]
        total = gram(self.slow, np.add.reduceat(weight, self.bounds[:-1]))
        cross = np.add.reduceat(weighted, self.bounds[:-1]).T @ self.slow
        cross[:, self.columns] = np.dot(weighted.T, self.fast.x)
        total[self.columns], total[:, self.columns] = cross, cross.T
        return total

    def sums(self, weight: Floats, bounds: Numbers) -> Floats:
        sums = np.asarray(adder(weight, self.stretch, bounds, len(self.slow)) @ self.slow)
        sums[:, self.columns] = self.fast.sums(weight, bounds)
        return sums


RunMatrix: TypeAlias = Plain | Layered


def run_matrix(columns: Sequence[Numbers], centre: Floats) -> RunMatrix:
    n_runs, fast = len(columns[0]), []
    if n_runs < _LEAST_RUNS:
        return Plain(centred(columns, centre))
    opens = np.zeros(n_runs - 1, np.bool_)
    for j, column in enumerate(columns):
        more = opens | (column[1:] != column[:-1])
        if np.count_nonzero(more) < _SELDOM * n_runs:
            opens = more
        else:
            fast.append(j)
    if not fast or len(columns) - len(fast) < max(_LEAST_SLOW, len(fast)):
        return Plain(centred(columns, centre))
    bounds = np.concatenate([[0], np.flatnonzero(opens) + 1, [n_runs]])
    slow = centred([each[bounds[:-1]] for each in columns], centre)
    slow[:, fast] = 0
    stretch = np.repeat(np.arange(len(slow), dtype=np.int32), np.diff(bounds))
    own = Plain(centred([columns[j] for j in fast], centre[fast]))
    return Layered(slow, bounds, stretch, own, np.array(fast))
