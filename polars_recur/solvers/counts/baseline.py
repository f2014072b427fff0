"""The baseline: trend, season, weekday and holidays, with past outbreaks left out.

A step is left out, with its neighbours, if it is beyond about the 99.9th percentile of the fit.
The dispersion starts low and rises to its fixed point, since from above, outbreaks would hide
behind the variance that they cause (Noufaily et al., 2013, reweight them for the same reason).
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.counts.recurring import YearsByWeek
from polars_recur.solvers.counts.regression import A_YEAR, SharedRegression
from polars_recur.solvers.counts.seasons import Seasons
from polars_recur.solvers.counts.tails import rough_quantile

OUTBREAK_SDS = 3.1
LULL_SDS = 4.0  # as when a feed fails
_CELLS_AT_ONCE = 120_000  # so that the work stays in the cache
_LONG_TAIL = 0.8
_NEWTON_STEPS = (3, 2)  # in each round of fitting and leaving out


@dataclass(frozen=True)
class Baseline:
    n_past: int  # steps fitted
    fitted: Floats  # [steps, series], with the exposure
    leverage: Floats  # [steps, series]: the variance of log(fitted) over φ, but for the level's
    relative: Floats  # [steps, series]: each step's φ over the series' own
    dispersion: Floats  # [series]: φ
    persistence: Floats  # [series]: the correlation of successive residuals, beyond chance


def fit_baseline(y: Floats, past: Floats, exposure: Floats, seasons: Seasons) -> Baseline:
    """Fit the first steps, whose exposure is `past`, and forecast the rest.

    `past` is 0 at the steps that are known to be left out.
    """
    terms = seasons.terms(len(exposure), len(past))
    years = YearsByWeek(seasons.per_year, len(past), len(exposure))
    size = max(_CELLS_AT_ONCE // len(exposure), 32)
    parts = [
        _fit(
            terms, years, *(np.ascontiguousarray(a[:, at : at + size]) for a in (y, past, exposure))
        )
        for at in range(0, y.shape[1], size)
    ]
    return Baseline(
        len(past), *(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    )


def _fit(
    terms: dict[str, Floats], years: YearsByWeek, y: Floats, past: Floats, exposure: Floats
) -> tuple[Floats, ...]:
    """The arrays of a `Baseline`."""
    n_past = len(past)
    y = y[:n_past] * (past > 0)
    seen = past > 0
    years_seen = seen.sum(axis=0) / years.per_year
    regression = SharedRegression(terms, n_past, years_seen)
    usual = 1.5 * years.usual(y, past)[:n_past] * past
    median, high = _quantiles(y, past, (0.5, 0.875))
    seen &= ~_under_way(y > np.maximum(2 * median * past + 3, usual), years.per_year)
    seen &= ~_under_way(y < np.minimum(median * past / 2 - 3, usual / 4), years.per_year)
    # A first limit, so that a vast outbreak cannot bend the first fit.
    clean, kept = np.minimum(y, np.maximum(2 * high * past + 3, usual)) * seen, seen
    dispersion = _first_dispersion(clean, seen)
    for round_, n_newton in enumerate(_NEWTON_STEPS):
        regression.fit(clean, past * kept, dispersion, n_newton)
        fitted = regression.rate * exposure
        factor, leverage = years.correction(clean, fitted[:n_past] * kept, dispersion)
        fitted *= factor
        mean = fitted[:n_past] * seen + 1e-12
        residual = (y - mean) * seen / (root := np.sqrt(mean))
        squares, tails = residual**2, _Tails(y, mean, root, seen & (y > usual))
        if round_ == 0:
            dispersion = np.minimum(dispersion, _typical_square(residual, seen))
        for _ in range(2):
            kept = seen & ~tails.outbreaks(dispersion)
            n_kept = np.maximum(np.count_nonzero(kept, axis=0), 1)
            dispersion = np.maximum(_sum(squares, kept) / n_kept, 1)
        clean = y * kept
    leverage += regression.leverage()
    mean *= kept
    n_free = np.maximum(n_kept - _sum(leverage[:n_past], mean), n_kept / 2)
    dispersion = _sum(squares, kept) / n_free
    residual *= kept
    leverage -= 1 / (mean.sum(axis=0) + 0.5)
    settled = years_seen >= A_YEAR  # before then, one outbreak would decide these
    relative = _relative(fitted, mean, residual**2, dispersion * settled, n_kept)
    persistence = _persistence(residual, n_kept) * settled
    return fitted, np.maximum(leverage, 0, out=leverage), relative, dispersion, persistence


def _sum(a: Floats, b: Floats | Bools) -> Floats:
    return np.asarray(np.einsum("ts,ts->s", a, b))


def _quantiles(y: Floats, exposure: Floats, shares: tuple[float, ...]) -> list[Floats]:
    """Of the rates at the steps that have exposure."""
    rates, n_seen = np.sort((y / (exposure + 1e-300)).T, axis=1), np.count_nonzero(exposure, axis=0)
    places = (len(y) - 1 - (n_seen * (1 - share)).astype(np.int64) for share in shares)
    return [rates[np.arange(len(rates)), place] for place in places]


def _under_way(odd: Bools, per_year: float) -> Bools:
    """A run of mostly odd steps up to the last, for under half a year. A trend would bend to it."""
    found, latest = np.zeros_like(odd), odd[::-1][: round(per_year / 2) + 1]
    gain = np.cumsum(np.where(latest, 1, -2), axis=0)
    length = (gain.argmax(axis=0) + 1) * (gain.max(axis=0) >= 3)
    found[::-1][: len(latest)] = np.arange(len(latest))[:, None] < length * (length < len(latest))
    return found


def _first_dispersion(y: Floats, seen: Bools) -> Floats:
    """From changes between steps, which need no fit."""
    both = seen[1:] & seen[:-1]
    squares = np.diff(y, axis=0) ** 2
    return np.maximum(_sum(squares, both) / (_sum(y[1:] + y[:-1], both) + 1e-9), 1)


def _typical_square(residual: Floats, seen: Bools) -> Floats:
    """φ from the residuals below the fit, to which an outbreak adds little."""
    low = np.minimum(residual, 0)
    n_seen = np.maximum(np.count_nonzero(seen, axis=0), 1)
    return np.asarray(np.maximum(2 * _sum(low, low) / n_seen, 1))


class _Tails:
    """Each step's excess, alone and with the next, to be judged at any φ."""

    def __init__(self, y: Floats, mean: Floats, root: Floats, suspect: Bools) -> None:
        excess, self._level = y - mean, mean.mean(axis=0)
        self._residual = excess / root
        self._single = excess * suspect, root
        pair = (excess[1:] + excess[:-1]) * (suspect[1:] | suspect[:-1])
        self._pair = pair, np.sqrt(mean[1:] + mean[:-1])

    def outbreaks(self, dispersion: Floats) -> Bools:
        """Steps that are far too high, the steps beside them, and those far too low."""
        # Small counts have much of their variance in rare clusters, which must stay in.
        sds = OUTBREAK_SDS + _LONG_TAIL / (1 + self._level / dispersion)
        width, skew = sds * np.sqrt(dispersion), rough_quantile(sds, 0 * sds, dispersion)
        high, pair = (excess > root * width + skew for excess, root in (self._single, self._pair))
        near = high | (self._residual < -LULL_SDS * np.sqrt(dispersion))
        near[1:] |= high[:-1] | pair
        near[:-1] |= high[1:] | pair
        return np.asarray(near)


def _relative(
    fitted: Floats, mean: Floats, squares: Floats, dispersion: Floats, n_kept: Floats
) -> Floats:
    """In many series φ grows with the mean, as in a negative binomial of fixed size.

    The slope is held between none and that of such a count, and is drawn towards the middle.
    """
    centre = mean.sum(axis=0) / n_kept + 1e-9
    variation = np.maximum(_sum(mean, mean) / centre**2 - n_kept, 0)
    rise = _sum(squares, mean) / centre / (squares.sum(axis=0) / n_kept + 1e-9) - n_kept
    steepest = 1 - 1 / np.maximum(dispersion, 1)
    slope = np.clip((rise + 15 * steepest / 2) / (variation + 15), 0, steepest)
    return np.asarray(1 - slope + fitted * (slope / np.maximum(centre, 0.5)))


def _persistence(residual: Floats, n_kept: Floats) -> Floats:
    correlation = _sum(residual[1:], residual[:-1]) / (_sum(residual, residual) + 1e-9)
    return np.asarray(np.maximum(correlation - 2 / np.sqrt(n_kept), 0))
