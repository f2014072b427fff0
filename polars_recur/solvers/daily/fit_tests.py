"""Elgmati's two diagnostic curves, and three tests of fit. Each is NaN where it is undefined."""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.daily.residuals import ProcessSums, Residuals

_SD_LAG = 5
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Diagnostics:
    residual_sd: Floats  # [fitted days]
    covariance: Floats  # [fitted days], NaN before t0
    tests: dict[str, float]  # each is standard normal if the model is right


def diagnose(sums: ProcessSums, residuals: Residuals, t0: int, n_subjects: int) -> Diagnostics:
    fitted = residuals.model.fitted
    count, total, squares = sums.standardised[fitted].cumsum(0).T
    count = np.where(count > 1, count, np.nan)
    residual_sd = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))

    mean = sums.residual[fitted].cumsum()[t0 - 1 :] / n_subjects
    products = np.append(sums.origin_squares, sums.with_origin[fitted][t0:]).cumsum()
    covariance = products / n_subjects - mean[0] * mean
    tests = {
        "cov": _drift(np.diff(covariance)),
        "sdt": _lagged_t(residual_sd),
        "score": _score(sums, residuals),
    }
    return Diagnostics(residual_sd, np.append(np.full(t0 - 1, np.nan), covariance), tests)


def _drift(changes: Floats) -> float:
    size = np.sqrt(changes @ changes)
    return float(changes.sum() / size) if size > _ROUNDING else np.nan


def _lagged_t(curve: Floats) -> float:
    changes = curve[_SD_LAG:] - curve[:-_SD_LAG]
    changes = changes[~np.isnan(changes)]
    if len(changes) < 2 or changes.std() < _ROUNDING:
        return np.nan
    return float(changes.mean() / changes.std(ddof=1) * np.sqrt(len(changes)))


def _score(sums: ProcessSums, residuals: Residuals) -> float:
    """Does yesterday's residual process, less its regression on today's design, predict today?"""
    sloped, with_residual, with_spread = np.moveaxis(sums.with_design, 2, 0)
    slopes = (residuals.model.inverse @ sloped[..., None])[..., 0]
    score = sums.with_past[:, 1].sum() - np.vdot(slopes, with_residual)
    explained = (residuals.meat @ slopes[..., None])[..., 0] - 2 * with_spread
    variance = sums.with_past[:, 2].sum() + np.vdot(slopes, explained)
    is_defined = variance > 1e-9 * np.abs(sums.with_past[:, 2]).sum() > 0
    return float(score / np.sqrt(variance)) if is_defined else np.nan
