"""Newton's method with a line search: the one optimiser that every model uses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Sums

_HALVINGS = 30
_MOST_UPDATES = 40
_FLAT = 1e-13  # curvature below this share of the largest is rounding error
_ROUNDING = 1e-13  # a fall in the objective below this share of it is rounding error


@dataclass(frozen=True)
class Curvature(Sums):
    """An objective at a point. Leading axes, if any, index independent problems."""

    value: Floats  # [...]; NaN or -inf outside the parameter space
    gradient: Floats  # [..., p]
    information: Floats  # [..., p, p], minus the Hessian


@dataclass(frozen=True)
class Slope(Sums):
    value: float
    gradient: Floats


@dataclass(frozen=True)
class Maximum:
    point: Floats  # [..., p]
    at: Curvature
    converged: Bools  # [...]
    iterations: int
    step: Floats  # [..., p], the next one of each problem that is still moving


def maximise(
    objective: Callable[[Floats], Curvature],
    start: Floats,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 100,
) -> Maximum:
    """Maximise one objective, or a stack of independent ones in step.

    A problem has converged when the Newton decrement and each element of the gradient are below
    `tolerance`. Both are in standard errors, so the units of a parameter do not matter. A
    likelihood that flattens out at infinity converges too: the caller checks for separation.
    """
    point = np.array(start, dtype=np.float64)
    at = objective(point)
    stuck = ~_is_finite(at)
    converged = np.zeros_like(stuck)
    iteration = 0
    while True:
        step, live = np.zeros_like(point), ~converged & ~stuck
        step[live], distance = _ascent(at.gradient[live], at.information[live])
        converged[live] = distance <= tolerance
        step[converged] = 0
        if (converged | stuck).all() or iteration == max_iterations:
            return Maximum(point, at, converged, iteration, step)
        point, at, failed = _line_search(objective, point, at, step)
        stuck = stuck | failed
        iteration += 1


def approximate(
    objective: Callable[[Floats], Slope], inverse: Floats, start: Floats, tolerance: float
) -> Floats:
    """Near a maximum, go towards it by gradients alone, with the updates of BFGS.

    `inverse` is about that of the information. It stops at the first step that does not rise.
    """
    point, at = start, objective(start)
    for _ in range(_MOST_UPDATES):
        if at.gradient @ (step := inverse @ at.gradient) < tolerance**2:
            break
        trial = objective(point + step)
        fall = at.gradient - trial.gradient
        if not (trial.value >= at.value - _ROUNDING * abs(at.value) and step @ fall > 0):
            break
        turn = np.eye(len(point)) - np.outer(step, fall) / (step @ fall)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ fall)
        point, at = point + step, trial
    return point


def _is_finite(at: Curvature) -> Bools:
    finite_slope = np.isfinite(at.gradient).all(-1) & np.isfinite(at.information).all((-2, -1))
    return np.asarray(np.isfinite(at.value) & finite_slope)


def _ascent(gradient: Floats, information: Floats) -> tuple[Floats, Floats]:
    """The Newton step, turned uphill where the objective is not concave, and the distance left."""
    scale = np.sqrt(np.abs(np.diagonal(information, axis1=-2, axis2=-1)))
    scale = np.where(scale > 0, scale, 1.0)
    gradient = gradient / scale
    values, vectors = np.linalg.eigh(information / scale[..., None] / scale[..., None, :])
    size = np.abs(values)
    curved = size > _FLAT * size.max(-1, keepdims=True)
    along = np.einsum("...ij,...i->...j", vectors, gradient) / np.where(curved, size, 1.0)
    step = np.einsum("...ij,...j->...i", vectors, along)
    decrement = np.sqrt(np.abs((step * gradient).sum(-1)))
    return step / scale, np.maximum(decrement, np.abs(gradient).max(-1))


def _line_search(
    objective: Callable[[Floats], Curvature], point: Floats, at: Curvature, step: Floats
) -> tuple[Floats, Curvature, Bools]:
    """Halve each problem's step until it does not go downhill; also say where that failed."""
    floor = at.value - _ROUNDING * (1 + np.abs(at.value))
    for _ in range(_HALVINGS):
        trial = objective(point + step)
        worse = step.any(-1) & ~(_is_finite(trial) & (trial.value >= floor))
        if not worse.any():
            return point + step, trial, np.asarray(worse)
        step = np.where(worse[..., None], step / 2, step)
    point = point + np.where(worse[..., None], 0.0, step)
    return point, objective(point), np.asarray(worse)
