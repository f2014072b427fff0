"""The likelihood of events at the rate Z · exp(x′β), with Z a gamma frailty of variance α.

With N a subject's events and M = Σ time · exp(x′β) over its rows, Z integrates out to

    Σ y x′β + F(N, M),    F = Σ_{k<N} log(1 + kα) − (N + 1/α) log(1 + αM)

(Lawless, 1987, "Regression methods for Poisson process data"). A row's own part, given the rows
before it, is the rise in F across it. Weighting those parts and summing by parts leaves F only
where the weight changes, which for a weight that is fixed is the subject's last row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.glm import Chunk
from polars_recur.solvers.negative_binomial.series import log_ratio, rising
from polars_recur.solvers.newton import Curvature


class Milestones:
    """The rows of a chunk after which the weight changes or the subject ends."""

    def __init__(self, chunk: Chunk) -> None:
        is_last = np.roll(chunk.timeline.is_first, -1)
        fall = chunk.weight - np.where(is_last, 0.0, np.roll(chunk.weight, -1))
        rows = np.flatnonzero(fall)
        self.weight: Floats = fall[rows]
        self._sizes = np.diff(rows, prepend=-1)
        self._starts = rows + 1 - self._sizes
        self._timeline = chunk.timeline[rows]
        self._are_last = len(rows) == len(chunk.starts)

    def so_far(self, values: Floats) -> Floats:
        """Each subject's sum of [..., rows] up to each milestone."""
        sums: Floats = np.add.reduceat(values, self._starts, axis=-1)
        if self._are_last:
            return sums
        return np.reshape(self._timeline.running_sums(list(np.atleast_2d(sums)), 0.0), sums.shape)

    def to_come(self, values: Floats) -> Floats:
        """For each row, the subject's sum of [milestones] from that row on."""
        if not self._are_last:
            starts = np.flatnonzero(self._timeline.is_first)
            total = np.repeat(self.by_subject(values), np.diff(starts, append=len(values)))
            values = total - self._timeline.running_sum(values) + values
        return np.repeat(values, self._sizes)

    def by_subject(self, values: Floats) -> Floats:
        if self._are_last:
            return values
        return np.add.reduceat(values, np.flatnonzero(self._timeline.is_first), axis=-1)


@dataclass(frozen=True, eq=False)
class Frailties:
    """One chunk at one point. A chunk's offset is the log of each row's time at risk."""

    chunk: Chunk
    point: Floats
    dispersion: float

    @cached_property
    def milestones(self) -> Milestones:
        return Milestones(self.chunk)

    @cached_property
    def mean(self) -> Floats:
        """[rows]"""
        return np.exp(self.chunk.eta(self.point))

    @cached_property
    def events(self) -> Floats:
        """N, at each milestone."""
        return self.milestones.so_far(self.chunk.y)

    @cached_property
    def expected(self) -> Floats:
        """M, likewise."""
        return self.milestones.so_far(self.mean)

    @cached_property
    def slope(self) -> Floats:
        """[columns, milestones], the derivative of M."""
        return self.milestones.so_far(self.chunk.x * self.mean)

    @cached_property
    def excess(self) -> Floats:
        return 1 + self.dispersion * self.expected

    @cached_property
    def frailty(self) -> Floats:
        """The mean of Z, given the events so far."""
        return (1 + self.dispersion * self.events) / self.excess

    def curvature(self) -> Curvature:
        """By the coefficients and then α. With fixed covariates the value is that of the totals."""
        chunk, weight, alpha = self.chunk, self.milestones.weight, self.dispersion
        n, m, excess = self.events, self.expected, self.excess
        by_size = rising(int(n.max(initial=0)) + 1, alpha)[:, n.astype(np.int64)]
        ratio, slope, bend = log_ratio(alpha * m)
        time = self.milestones.so_far(np.exp(chunk.offset))
        of_rows = chunk.x @ (chunk.weight * chunk.y)
        value = self.point @ of_rows + weight @ (by_size[0] + n * np.log(time / excess) - m * ratio)
        by_alpha = weight @ (by_size[1] - n * m / excess - m**2 * slope)
        gradient = np.append(of_rows - self.slope @ (weight * self.frailty), by_alpha)
        information = np.empty((len(gradient),) * 2)
        information[:-1, :-1] = self._information(weight * self.frailty)
        information[-1, :-1] = information[:-1, -1] = self.slope @ (weight * (n - m) / excess**2)
        information[-1, -1] = weight @ (by_size[2] + m**2 * (m * bend - n / excess**2))
        return Curvature(np.asarray(value), gradient, information)

    def expected_information(self) -> Floats:
        """Of the coefficients, with each frailty at its mean of 1. It is orthogonal to α."""
        return self._information(self.milestones.weight)

    def _information(self, weight: Floats) -> Floats:
        x, slope = self.chunk.x, self.slope
        poisson = (x * (self.mean * self.milestones.to_come(weight))) @ x.T
        return np.asarray(poisson - (slope * (self.dispersion * weight / self.excess)) @ slope.T)

    def scores(self) -> Floats:
        """[subjects, columns]"""
        chunk, milestones = self.chunk, self.milestones
        fitted = self.mean * milestones.to_come(milestones.weight * self.frailty)
        return chunk.by_subject(chunk.x * (chunk.weight * chunk.y - fitted)).T

    def shares(self) -> Floats:
        """[subjects, columns, columns]: each subject's part of the expected information."""
        chunk, milestones = self.chunk, self.milestones
        shrunk = self.slope * (self.dispersion * milestones.weight / self.excess)
        poisson = _products(chunk.by_subject, chunk.x * (chunk.weight * self.mean), chunk.x)
        return poisson - _products(milestones.by_subject, shrunk, self.slope)


def _products(by_subject: Callable[[Floats], Floats], left: Floats, right: Floats) -> Floats:
    return np.array([by_subject(column * right) for column in left]).transpose(2, 0, 1)
