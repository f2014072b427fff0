"""One logistic regression a day (Elgmati), all maximised at once from sums over blocks.

    logit P(y_t = 1 | past) = X_t β_t,    X_t'W_t (y_t − p_t) = 0

Firth's (1993) fit adds ½ log |X_t'W_t diag(p_t (1 − p_t)) X_t| to the log-likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polars_recur.solvers.additive.least_squares import DaySums
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.basis import Basis
from polars_recur.solvers.daily.tiles import AddUp, Tile, Tiles
from polars_recur.solvers.newton import Curvature, maximise

# Log odds at which a chance is 0 or 1 to rounding.
_FAR = 45.0
# A row is separated when its variance is below this, times the day's count of the rarer outcome.
SEPARATED = 1e-11
_TOLERANCE = 1e-8
_MAX_ITERATIONS = 2000  # Firth's fit converges only linearly
# Along a separation Newton's method gains one unit of log odds an iteration. So a day that is
# still moving after the usual number of them makes a long move.
_USUAL_ITERATIONS, _LONG_MOVE, _LONG_MOVES = 7, 12.0, 30
# This share of one row's X'X keeps rounding errors from driving moves where no information is left.
_RIDGE = 1e-17


_Evaluate = Callable[[Floats, Bools], Curvature]  # at every day's point, for some days


def _likelihood(tile: Tile, predictor: Floats) -> tuple[Floats, Floats, Floats]:
    """[days, lanes]: each row's log-likelihood, residual and variance, exact in both tails."""
    sign = 2 * tile.y - 1
    log_odds = -sign * predictor  # against the outcome that was seen
    bounded = np.maximum(np.minimum(log_odds, 300), -300)  # clear of slow subnormal numbers
    odds = np.exp(bounded)
    chance = 1 / (1 + odds)
    miss = odds * chance
    return np.minimum(bounded - log_odds, 0) - np.log1p(odds), sign * miss, miss * chance


def _zeros(n_days: int, n_columns: int) -> Curvature:
    return Curvature(
        np.zeros(n_days), np.zeros((n_days, n_columns)), np.zeros((n_days, n_columns, n_columns))
    )


def curvature(tiles: Tiles, point: Floats, days: Bools) -> Curvature:
    """The log-likelihood of each of these days, in their order."""
    at = _zeros(*point.shape)
    for tile in tiles.on_days(days):
        value, residual, variance = _likelihood(tile, tile.predictor(point))
        at.value[tile.days] += np.vecdot(value, tile.weight)
        at.gradient[tile.days] += (tile.x @ (tile.weight * residual)[..., None])[..., 0]
        at.information[tile.days] += tile.gram(tile.weight * variance)
    return Curvature(at.value[days], at.gradient[days], at.information[days])


def _penalty_slopes(tiles: Tiles, point: Floats, days: Bools, inverse: Floats) -> Curvature:
    """The gradient of Firth's penalty, and a bound on its curvature."""
    at = _zeros(*point.shape)
    for tile in tiles.on_days(days):
        _, residual, variance = _likelihood(tile, tile.predictor(point))
        distance = np.einsum("tjs,tjs->ts", inverse[tile.days] @ tile.x, tile.x)
        leverage = tile.weight * variance * distance
        pull = leverage * (0.5 - tile.y + residual)
        at.gradient[tile.days] += (tile.x @ pull[..., None])[..., 0]
        at.information[tile.days] += tile.gram(leverage * variance)
    return Curvature(at.value[days], at.gradient[days], at.information[days])


def _intercept_curvature(tiles: Tiles, rest: Floats, point: Floats, days: Bools) -> Curvature:
    sums = np.zeros((len(days), 3))
    for tile in tiles.on_days(days):
        parts = _likelihood(tile, tile.predictor(rest) + point[tile.days])
        sums[tile.days] += np.column_stack([np.vecdot(part, tile.weight) for part in parts])
    return Curvature(sums[days, 0], sums[days, 1:2], sums[days, 2:, None])


def on_all_days(at: Curvature, days: Bools) -> Curvature:
    whole = _zeros(len(days), at.gradient.shape[1])
    whole.value[days], whole.gradient[days], whole.information[days] = vars(at).values()
    return whole


def _penalised(add_up: AddUp, point: Floats, days: Bools) -> Curvature:
    at: Curvature = add_up(partial(curvature, point=point, days=days))
    sign, log_determinant = np.linalg.slogdet(at.information)
    inverse = np.zeros((len(days), *at.information.shape[1:]))
    inverse[np.flatnonzero(days)[sign > 0]] = np.linalg.inv(at.information[sign > 0])
    slopes: Curvature = add_up(partial(_penalty_slopes, point=point, days=days, inverse=inverse))
    return at + replace(slopes, value=np.where(sign > 0, log_determinant / 2, -np.inf))


class _Objective:
    """The objectives of some days. Only those that have moved are read again."""

    def __init__(self, evaluate: _Evaluate, start: Floats, days: Bools) -> None:
        self._point, self._days, self._evaluate = start.copy(), np.flatnonzero(days), evaluate
        self._known = _zeros(len(self._days), start.shape[1])
        self._last = np.full_like(self._known.gradient, np.nan)

    def __call__(self, point: Floats) -> Curvature:
        moved, known = (point != self._last).any(1), self._known
        if moved.any():
            self._last[:] = self._point[self._days] = point
            at = self._evaluate(
                self._point, np.isin(np.arange(len(self._point)), self._days[moved])
            )
            known.value[moved], known.gradient[moved], known.information[moved] = vars(at).values()
        return Curvature(*(part.copy() for part in vars(known).values()))


@dataclass(frozen=True)
class DayMaxima:
    """On all days; the others keep their start, and count as converged."""

    point: Floats  # [days, columns]
    converged: Bools  # [days]
    next_move: Floats  # [days, columns]
    next_gain: Floats  # [days]: twice what that step should add to the objective


def _maximise_days(
    evaluate: _Evaluate, start: Floats, days: Bools, max_iterations: int
) -> DayMaxima:
    objective = _Objective(evaluate, start, days)
    best = maximise(objective, start[days], tolerance=_TOLERANCE, max_iterations=max_iterations)
    found = DayMaxima(start.copy(), np.ones_like(days), np.zeros_like(start), np.zeros(len(days)))
    found.point[days], found.converged[days], found.next_move[days] = (
        best.point,
        best.converged,
        best.step,
    )
    found.next_gain[days] = np.vecdot(best.step, best.at.gradient)
    return found


def _per_unit_weight(at: Curvature, mean_weight: Floats) -> Curvature:
    """The test of convergence must not depend on the scale of the weights."""
    return Curvature(*((part.T / mean_weight).T for part in vars(at).values()))


def intercepts(add_up: AddUp, sums: DaySums, rest: Floats, start: Floats, days: Bools) -> DayMaxima:
    """What to add to each day's predictor for its residuals to sum to zero."""

    def evaluate(point: Floats, moved: Bools) -> Curvature:
        at = add_up(partial(_intercept_curvature, rest=rest, point=point, days=moved))
        return _per_unit_weight(at, sums.mean_weight[moved])

    return _maximise_days(evaluate, start[:, None], days, _MAX_ITERATIONS)


@dataclass(frozen=True)
class DayEstimates:
    point: Floats  # [days, columns]
    for_errors: Floats  # the same, but before the intercept of Firth's fit is refitted
    converged: Bools  # [days]


def most_likely(add_up: AddUp, sums: DaySums, basis: Basis, days: Bools) -> DayEstimates:
    def evaluate(point: Floats, moved: Bools) -> Curvature:
        at = add_up(partial(curvature, point=point, days=moved))
        ridge = sums.gram[moved] * (_RIDGE / sums.n_at_risk[moved, None, None])
        return _per_unit_weight(
            replace(at, information=at.information + ridge), sums.mean_weight[moved]
        )

    point, left = _start(sums, basis), days
    for _ in range(_LONG_MOVES):
        best = _maximise_days(evaluate, point, left, _USUAL_ITERATIONS)
        # Rounding can keep the last trace of a separation from ever passing the usual test.
        gain = best.next_gain
        spent = (gain > 0) & (gain < SEPARATED / 2 * sums.n_rarer)
        point, left = best.point + best.next_move * spent[:, None], ~best.converged & ~spent
        if not left.any():
            break
        far = point + _LONG_MOVE * best.next_move
        no_worse = np.flatnonzero(left)[
            evaluate(far, left).value > evaluate(point, left).value - 0.1
        ]
        point[no_worse] = far[no_worse]
    return DayEstimates(point, point, ~left)


def firth(add_up: AddUp, sums: DaySums, basis: Basis, days: Bools) -> DayEstimates:
    start = crude(sums)[:, None] * basis.one
    best = _maximise_days(partial(_penalised, add_up), start, days, _MAX_ITERATIONS)
    if not basis.constant:
        return DayEstimates(best.point, best.point, best.converged)
    # The penalty pulls chances towards a half; a new intercept undoes that.
    refit = intercepts(add_up, sums, best.point, _FAR * one_sided(sums), days)
    return DayEstimates(
        best.point + refit.point * basis.one, best.point, best.converged & refit.converged
    )


def crude(sums: DaySums) -> Floats:
    """[days]: the log odds of an event, with half a row added to each outcome."""
    events, half = sums.moments[:, -1, -1], sums.mean_weight / 2
    return np.log((events + half) / (sums.weight - events + half))


def one_sided(sums: DaySums) -> Floats:
    """[days]: -1 where nobody has an event, 1 where everybody has, and otherwise 0."""
    return np.asarray(1.0 * (sums.n_events == sums.n_at_risk) - (sums.n_events == 0))


def _start(sums: DaySums, basis: Basis) -> Floats:
    """The crude odds, and far out along the separations that the day's sums already show.

    With rare events most days have an indicator that all events share.
    """
    if not basis.constant:
        return np.zeros(sums.gram.shape[:2])
    total = sums.gram @ basis.one
    weight, events = sums.weight, sums.moments[:, -1, -1]
    half = sums.mean_weight / 2
    squares, among_events = np.diagonal(sums.gram, axis1=1, axis2=2), sums.moments[:, :-1, -1]
    other = np.sign(total)  # an indicator holds 0 and this
    mixed = one_sided(sums) == 0
    indicator = np.isclose(squares, np.abs(total), rtol=1e-12, atol=0) & mixed[:, None]
    indicator[:, basis.constant] = False
    never = indicator & (among_events == 0)
    always = indicator & np.isclose(among_events * other, events[:, None], rtol=1e-14, atol=0)
    share = squares / weight[:, None]
    left = weight * np.where(never, 1 - share, np.where(always, share, 1)).prod(1)
    odds = np.log((events + half) / (np.maximum(left - events, events) + half))
    intercept = np.where(mixed, odds, _FAR * one_sided(sums)) - _FAR * always.sum(1)
    return np.asarray(_FAR * other * (1.0 * always - never) + intercept[:, None] * basis.one)
