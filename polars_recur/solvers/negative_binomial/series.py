"""The parts of the negative binomial likelihood, written so that dispersion α = 0 is Poisson.

    log P(n) = Σ_{k<n} log(1 + kα) − log n! + n log(μ / (1 + αμ)) − μ · log(1 + αμ) / (αμ)

This is the form of Lawless (1987), "Negative binomial and mixed Poisson regression".
"""

import numpy as np
from scipy.special import betaincc, gammaln, pdtr

from polars_recur.solvers.arrays import Floats, Numbers

_SERIES_BELOW = 0.01
_SERIES = np.polynomial.Polynomial((-1.0) ** np.arange(12) / np.arange(1, 13))
_SERIES_TERMS = np.array([np.pad(_SERIES.deriv(order).coef, (0, order)) for order in range(3)])


def rising(size: int, dispersion: float) -> Floats:
    """[3, size]: Σ log(1 + kα) over k < n, less log n!; its derivative; minus its second."""
    k = np.arange(size - 1)
    slope = k / (1 + k * dispersion)
    sums = np.zeros((3, size))
    sums[:, 1:] = np.cumsum([np.log1p(k * dispersion), slope, slope**2], axis=1)
    sums[0] -= gammaln(np.arange(size) + 1)
    return sums


def log_ratio(x: Floats) -> Floats:
    """log(1 + x) / x and two derivatives, by a series where the direct forms cancel."""
    small = x < _SERIES_BELOW
    large = np.where(small, 1.0, x)
    ratio = np.log1p(large) / large
    slope = (1 / (1 + large) - ratio) / large
    result = np.array([ratio, slope, -(1 / (1 + large) ** 2 + 2 * slope) / large])
    result[:, small] = _SERIES_TERMS @ np.vander(x[small], _SERIES_TERMS.shape[1], True).T
    return result


def at_most(count: Numbers, mean: Floats, dispersion: float) -> Floats:
    """The chance of no more than `count` events."""
    if dispersion == 0:
        return np.asarray(pdtr(count, mean))
    spread = dispersion * mean
    return np.asarray(betaincc(count + 1, 1 / dispersion, spread / (1 + spread)))
