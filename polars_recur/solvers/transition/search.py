"""Climbing the likelihood: EM to get near a maximum, and Newton's method to reach it.

Covariates come whitened and outcomes are 0 or 1, so every parameter is in log odds per standard
deviation or so, and curvature can be judged on one scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.newton import Curvature, approximate, maximise
from polars_recur.solvers.parts import Parts
from polars_recur.solvers.transition.likelihood import ChainLikelihood, total

Objective = Callable[[Floats], Curvature]

FLAT = 1e-6  # less information than this is a standard error of over 1,000 in log odds
_LEVEL = 1e-5  # a steeper slope is worth following even where there is no curvature
_TOLERANCE = 1e-7
_EM_ITERATIONS = 2
_ROUND = 4  # Newton iterations between looks for flat directions
_REACH = 5.0  # how far η may move in a round, lest it leap past a maximum onto the flat beyond


@dataclass(frozen=True)
class Peak:
    """Where a climb ended."""

    point: Floats  # [p]
    at: Curvature
    free: Bools  # [p], the parameters that were estimated
    converged: bool

    @property
    def loglik(self) -> float:
        return float(self.at.value)


def directions(information: Floats, free: Bools) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors [p, free] of the free parameters' information."""
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)])
    return values, np.eye(len(free))[:, free] @ vectors


def observed(chains: Parts[ChainLikelihood], point: Floats) -> Curvature:
    return chains.sum(partial(ChainLikelihood.curvature, parameters=point))


def em_update(chains: Parts[ChainLikelihood], point: Floats, free: Bools) -> Floats:
    """An exact E-step, and an M-step that rises without going all the way."""

    def objective(trial: Floats) -> Curvature:
        return chains.sum(partial(_expected, point, trial))

    axes = np.eye(len(point))[:, free]
    along = partial(_along, objective, point, axes)
    return point + axes @ maximise(along, np.zeros(axes.shape[1]), max_iterations=2).point


def _expected(point: Floats, trial: Floats, chain: ChainLikelihood) -> Curvature:
    return total(chain.expected(point), trial)


def approach(chains: Parts[ChainLikelihood], start: Floats, free: Bools) -> Floats:
    for _ in range(_EM_ITERATIONS):
        start = em_update(chains, start, free)
    return start


def near_peak(chains: Parts[ChainLikelihood], other: Peak) -> Floats:
    """A point near the maximum, from that of much the same data."""
    values, vectors = directions(other.at.information, other.free)
    return approximate(
        lambda point: chains.sum(partial(ChainLikelihood.slope, parameters=point)),
        vectors / values @ vectors.T,
        other.point,
        _TOLERANCE / 2,
    )


def climb(
    chains: Parts[ChainLikelihood], start: Floats, free: Bools, etas: list[int], max_iterations: int
) -> Peak:
    """Newton's method. A direction in which the likelihood has gone flat is left where it is."""
    objective = _Remembered(partial(observed, chains))
    point, left = start, max_iterations
    while True:
        at = objective(point)
        values, vectors = directions(at.information, free)
        axes = vectors[:, (np.abs(values) > FLAT) | (np.abs(at.gradient @ vectors) > _LEVEL)]
        if not axes.size:
            return Peak(point, at, free, converged=True)
        near = partial(_within_reach, objective, point, etas)
        end = maximise(
            partial(_along, near, point, axes),
            np.zeros(axes.shape[1]),
            tolerance=_TOLERANCE,
            max_iterations=min(_ROUND, left),
        )
        point, left = point + axes @ end.point, left - end.iterations
        if end.iterations == 0:
            # A saddle has no gradient either.
            return Peak(point, at, free, bool(end.converged and values[0] > -FLAT))


def _along(objective: Objective, origin: Floats, axes: Floats, shift: Floats) -> Curvature:
    at = objective(origin + axes @ shift)
    return Curvature(at.value, axes.T @ at.gradient, axes.T @ at.information @ axes)


def _within_reach(
    objective: Objective, origin: Floats, etas: list[int], point: Floats
) -> Curvature:
    if (np.abs(point - origin)[etas] > _REACH).any():
        return Curvature(np.asarray(-np.inf), np.zeros(len(point)), np.eye(len(point)))
    return objective(point)


class _Remembered:
    """An objective that is not worked out twice running at the same point."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._last: tuple[Floats, Curvature] | None = None

    def __call__(self, point: Floats) -> Curvature:
        if self._last is None or not np.array_equal(point, self._last[0]):
            self._last = point, self._objective(point)
        return self._last[1]
