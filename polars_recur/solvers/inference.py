"""Inverses, intervals and Wald (1943) tests that the models share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from polars_recur.solvers.arrays import Bools, Floats


@dataclass(frozen=True)
class Inverse:
    """The inverse of an information matrix, with NaN for what the data cannot identify."""

    matrix: Floats  # [p, p]
    identified: Bools  # [p]


@dataclass(frozen=True)
class Wald:
    statistic: float
    df: int
    p_value: float


def invert(information: Floats, *, tolerance: float = 1e-10) -> Inverse:
    """Invert on the correlation scale, so that units do not decide what is identified."""
    scale = np.sqrt(np.abs(np.diag(information)))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    curved = values > tolerance
    identified = (vectors[:, ~curved] ** 2).sum(1) < 1e-6
    matrix = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T / np.outer(scale, scale)
    return Inverse(np.where(np.outer(identified, identified), matrix, np.nan), identified)


def standard_error(variance: Floats) -> Floats:
    """The root of a variance, and NaN where that is zero or less."""
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def two_sided_p(z: Floats, df: float = np.inf) -> Floats:
    """From the normal distribution, or from t on `df` degrees of freedom."""
    return np.asarray(2 * (ndtr(-np.abs(z)) if np.all(df == np.inf) else stdtr(df, -np.abs(z))))


def half_width(level: float, df: Any = np.inf) -> Any:
    """Of an interval at this confidence level, in standard errors."""
    return ndtri(0.5 + level / 2) if np.all(df == np.inf) else stdtrit(df, 0.5 + level / 2)


def wald(estimate: Floats, covariance: Floats, contrasts: Floats, error_df: float = np.inf) -> Wald:
    """Test `contrasts @ parameters = 0`. NaN if it involves a parameter without a variance.

    With a finite `error_df` ν, the statistic of q contrasts is Hotelling's (1931) T², so that
    T² (ν − q + 1) / (ν q) is F on q and ν − q + 1 degrees of freedom.
    """
    used = contrasts.any(0)
    rows = contrasts[:, used]
    distance = rows @ estimate[used]
    variance = rows @ covariance[np.ix_(used, used)] @ rows.T
    scale = standard_error(np.diag(variance))
    df = int(np.linalg.matrix_rank(rows))
    if not (np.isfinite(distance / scale).all() and np.isfinite(variance).all()):
        return Wald(np.nan, df, np.nan)
    values, vectors = np.linalg.eigh(variance / np.outer(scale, scale))
    # Redundant contrasts add no degrees of freedom; a covariance of lower rank gives no test.
    values, vectors = values[-df:], vectors[:, -df:]
    if values[0] <= 1e-13:
        return Wald(np.nan, df, np.nan)
    statistic = float(((vectors.T @ (distance / scale)) ** 2 / values).sum())
    if error_df == np.inf:
        return Wald(statistic, df, float(chdtrc(df, statistic)))
    left = error_df - df + 1
    return Wald(statistic, df, float(fdtrc(df, left, statistic * left / (error_df * df))))
