"""Tails of a negative binomial count with a `mean` and a `spread`, its variance over its mean."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc, gammaln, ndtri

from polars_recur.solvers.arrays import Bools, Floats, Ints

MOST_SDS = 37.0  # the normal tail beyond is no longer a float

_NEARLY_POISSON = 1 + 1e-6


def beyond(count: Floats, mean: Floats, spread: Floats) -> Floats:
    """P(Y > count)."""
    spread = np.maximum(spread, _NEARLY_POISSON)
    return np.asarray(betainc(count + 1, mean / (spread - 1), 1 - 1 / spread))


def normal_score(count: Floats, mean: Floats, spread: Floats) -> Floats:
    """The normal deviate whose upper tail is the mid-p value, P(Y > count) + P(Y = count) / 2."""
    spread = np.maximum(spread, _NEARLY_POISSON)
    size = mean / (spread - 1)
    ways = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
    exactly = np.exp(ways - size * np.log(spread) + count * np.log1p(-1 / spread))
    mid_p = np.minimum(beyond(count, mean, spread) + exactly / 2, 1)
    return np.asarray(np.clip(-ndtri(mid_p), -MOST_SDS, MOST_SDS))


def rough_quantile(sds: Floats | float, mean: Floats, spread: Floats) -> Floats:
    """By the expansion of Cornish and Fisher, as far as the skewness."""
    return np.asarray(mean + sds * np.sqrt(mean * spread) + (sds**2 - 1) / 6 * (2 * spread - 1))


def quantile(chance: float, mean: Floats, spread: Floats) -> Floats:
    """The least count with P(Y ≤ count) ≥ `chance`. Arrays are flat."""
    return least_count(
        lambda count, at: beyond(count, mean[at], spread[at]) <= 1 - chance,
        rough_quantile(float(ndtri(chance)), mean, spread),
    )


def least_count(is_enough: Callable[[Floats, Ints], Bools], guess: Floats) -> Floats:
    """For each place in the flat `guess`, the least whole number that `is_enough(count, places)`.

    Strides from the guess double until they bracket the answer, and then the bracket is halved.
    """
    too_few, enough = np.full(len(guess), -1.0), np.full(len(guess), np.inf)
    at, count, stride = np.arange(len(guess)), np.clip(np.rint(guess), 0, 1e15), 1.0
    while len(at) and stride < 2.0**110:
        passed = is_enough(count, at) | (count > 2.0**52)
        enough[at[passed]], too_few[at[~passed]] = count[passed], count[~passed]
        at = at[enough[at] - too_few[at] > 1]
        low, high = too_few[at], enough[at]
        middle = np.floor((low + high) / 2)
        count = np.where(low < 0, np.maximum(high - stride, middle), middle)
        count = np.where(np.isinf(high), low + stride, count)
        stride *= 2
    return enough
