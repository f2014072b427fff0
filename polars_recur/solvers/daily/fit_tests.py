"""Elgmati's two diagnostic curves, and three tests of fit. Each is NaN where it is undefined.

M is a subject's residual process, z the same standardised, and ε a day's residual. If the model is
right, nothing known the day before predicts ε. Each test adds up over the days

    d_t = Σ_i m_i ε_i,    m = M(t0) for cov,  √t · z(t − 1) for sdt,  M(t − 1) for score,

with m less its regression on the day's design. The first two are the daily changes in the curves
that the model does not expect, and their statistic is Σd / √Σd². That holds whatever the dependence
within a day. The score has the model's variance, plus the products within clusters.
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats, Sums
from polars_recur.solvers.daily.by_unit import DaySquares
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.deletion import Deletion, residuals_of
from polars_recur.solvers.daily.residuals import LEAST_VARIANCE, Residuals
from polars_recur.solvers.daily.tiles import Tiles, accumulate
from polars_recur.solvers.variance import UnitSum

_ROUNDING = 1e-12
_LARGEST_Z = 5.0  # a variance can pass near 0, and one subject must not decide `sdt`


@dataclass(frozen=True)
class ProcessSums(Sums):
    """Here m and z are those of the day before."""

    standardised: Floats  # [days, 3]: the changes in the number of z, Σz and Σz²
    residual: Floats  # [days]: the change in ΣM
    with_origin: Floats  # [days]: the change in Σ M · M(t0)
    origin_squares: float  # Σ M(t0)²
    with_design: Floats  # [days, columns, 4]: X'W·slope·m, X'Wε, X'WΣWm and X'W·slope·z
    with_past: Floats  # [days, 3]: m'Wε, m'WΣWm and z'Wε
    off_centre: Floats  # [days, columns, 2]: X'·slope·M(t0) and X'Wε, after a penalised fit


def process_sums(tiles: Tiles, residuals: Residuals, origin: int, penalised: bool) -> ProcessSums:
    """`origin` is the model's day at which the covariance starts."""
    n_days, n_columns = residuals.model.coefficients.shape
    standardised, with_past = np.zeros((2, n_days, 3))
    residual_sum, with_origin = np.zeros((2, n_days))
    with_design, off_centre = np.zeros((n_days, n_columns, 4)), np.zeros((n_days, n_columns, 2))
    totals, at_origin = np.zeros((tiles.layout.n_subjects, 2)), np.zeros(tiles.layout.n_subjects)
    for tile, chance, changes, bias in residuals.each(tiles):
        days, residual = tile.days, changes[:, 0].copy()
        z_before, before = _standardised(*accumulate(changes, totals, tile.subjects))
        z, after = _standardised(changes[:, 0], changes[:, 1])
        tile.add_changes(standardised, before, after)

        if days.start <= origin:
            at_origin[tile.subjects] = changes[min(origin, days.stop - 1) - days.start, 0]
        residual_sum[days] += residual.sum(1)
        with_origin[days] += residual @ at_origin[tile.subjects]

        past = changes[:, 0] - residual
        past_z = np.concatenate([z_before[None], z[:-1]]).clip(-_LARGEST_Z, _LARGEST_Z)
        slope, spread = residuals.model.slope(chance), tile.weight * chance * (1 - chance)
        # The bias is slight on any one day, but a test adds it up over all of them.
        weighted = np.stack([slope * past, residual + bias, spread * past, slope * past_z], axis=1)
        weighted *= tile.weight[:, None]
        with_design[days] += tile.x @ weighted.swapaxes(1, 2)
        with_past[days, :2] += np.vecdot(weighted[:, 1:3], past[:, None])
        with_past[days, 2] += np.vecdot(weighted[:, 1], past_z)
        if penalised:
            both = np.stack([slope * at_origin[tile.subjects], tile.weight * residual], axis=2)
            off_centre[days] += tile.x @ both
    origin_squares = float(at_origin @ at_origin)
    return ProcessSums(
        standardised, residual_sum, with_origin, origin_squares, with_design, with_past, off_centre
    )


def _standardised(process: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """z, which is 0 where it is undefined; and the number of z, Σz and Σz²."""
    defined = variance > LEAST_VARIANCE
    z = process * defined / np.sqrt(np.maximum(variance, LEAST_VARIANCE))
    return z, np.stack([defined.sum(-1), z.sum(-1), np.vecdot(z, z)], axis=-1)


@dataclass(frozen=True)
class ClusterProducts(Sums):
    """The squares of the score's daily terms; the first less the second are the products."""

    by_unit: UnitSum[Floats]  # [days]
    by_row: float


def cluster_products(
    tiles: Tiles, model: DayModel, sums: ProcessSums, deletion: Deletion | None
) -> ClusterProducts:
    slopes = np.matvec(model.inverse, sums.with_design[..., 0])
    squares, totals, by_row = DaySquares(tiles), np.zeros(tiles.layout.n_subjects), 0.0
    deleted = None if deletion is None else residuals_of(tiles, model, deletion)
    for tile in tiles.on_days(model.fitted):
        residual = (tile.y - model.chance(tile)) * (tile.weight > 0)
        process = residual.copy()
        accumulate(process, totals, tile.subjects)
        past = process - residual - tile.predictor(slopes)
        terms = past * residual * tile.weight
        by_row += float(np.vdot(terms, terms))
        squares.add(tile, terms if deleted is None else past * deleted(tile))
    return ClusterProducts(squares.sum(), by_row)


@dataclass(frozen=True)
class Diagnostics:
    residual_sd: Floats  # [fitted days]
    covariance: Floats  # [fitted days], NaN before t0
    tests: dict[str, float]  # each is standard normal if the model is right


def diagnose(
    sums: ProcessSums, residuals: Residuals, t0: int, n_subjects: int, products: float
) -> Diagnostics:
    """`products` is what the dependence within clusters adds to the variance of the score."""
    fitted, inverse = residuals.model.fitted, residuals.model.inverse
    count, total, squares = sums.standardised[fitted].cumsum(0).T
    count = np.where(count > 1, count, np.nan)
    residual_sd = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))

    mean = sums.residual[fitted].cumsum()[t0 - 1 :] / n_subjects
    with_origin = np.append(sums.origin_squares, sums.with_origin[fitted][t0:]).cumsum()
    covariance = with_origin / n_subjects - mean[0] * mean
    # A penalty leaves part of the design in the residuals; otherwise this is 0.
    left = np.vecdot(np.matvec(inverse, sums.off_centre[..., 0]), sums.off_centre[..., 1])

    absorbed = np.vecdot(np.matvec(inverse, sums.with_design[..., 3]), sums.with_design[..., 1])
    of_sd = (sums.with_past[:, 2] - absorbed)[fitted] / n_subjects
    tests = {
        "cov": _drift(np.diff(covariance) - left[fitted][t0:] / n_subjects),
        "sdt": _drift(of_sd * np.sqrt(np.arange(len(of_sd))) / residuals.mean_weight),
        "score": _score(sums, residuals, products),
    }
    return Diagnostics(residual_sd, np.append(np.full(t0 - 1, np.nan), covariance), tests)


def _drift(changes: Floats) -> float:
    size = np.sqrt(changes @ changes)
    return float(changes.sum() / size) if size > _ROUNDING else np.nan


def _score(sums: ProcessSums, residuals: Residuals, products: float) -> float:
    sloped, with_residual, with_spread, _ = np.moveaxis(sums.with_design, 2, 0)
    slopes = np.matvec(residuals.model.inverse, sloped)
    score = sums.with_past[:, 0].sum() - np.vdot(slopes, with_residual)
    explained = np.matvec(residuals.meat, slopes) - 2 * with_spread
    variance = sums.with_past[:, 1].sum() + np.vdot(slopes, explained) + products
    is_defined = variance > 1e-9 * np.abs(sums.with_past[:, 1]).sum() > 0
    return float(score / np.sqrt(variance)) if is_defined else np.nan
