"""Elgmati's two diagnostic curves, and three tests of fit. Each is NaN where it is undefined.

M is a subject's residual process, z the same standardised, and ε a day's residual. If the model is
right, nothing known the day before predicts ε. Each test adds up over the days

    d_t = Σ_i m_i ε_i,    m = M(t0) for cov,  √t · z(t − 1) for sdt,  M(t − 1) for score,

with m less its regression on the day's design. The first two are the daily changes in the curves
that the model does not expect. Σd is divided by the root of a variance:

    cov     Σd², which holds whatever the dependence within a day
    score   the model's, Σ m² p (1 − p), plus the products of the terms within clusters
    sdt     the larger of Σd² and the model's, as rare events make its d very skew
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

_ROUNDING = 1e-9
_LARGEST_Z = 5.0  # a variance can pass near 0, and one subject must not decide `sdt`


@dataclass(frozen=True)
class ProcessSums(Sums):
    """The first axis of `with_design` and `with_past` has m = M, then m = z, of the day before."""

    standardised: Floats  # [days, 3]: the changes in the number of z, Σz and Σz²
    residual: Floats  # [days]: the change in ΣM
    with_origin: Floats  # [days]: the change in Σ M · M(t0)
    origin_squares: float  # Σ M(t0)²
    with_design: Floats  # [2, days, columns, 3]: X'W·slope·m, X'WΣWm and X'Wε
    with_past: Floats  # [2, days, 2]: m'WΣWm and m'Wε
    off_centre: Floats  # [days, columns, 2]: X'·slope·M(t0) and X'Wε, after a penalised fit


def process_sums(tiles: Tiles, residuals: Residuals, origin: int, penalised: bool) -> ProcessSums:
    """`origin` is the model's day at which the covariance starts."""
    n_days, n_columns = residuals.model.coefficients.shape
    standardised, with_past = np.zeros((n_days, 3)), np.zeros((2, n_days, 2))
    residual_sum, with_origin = np.zeros((2, n_days))
    with_design, off_centre = np.zeros((2, n_days, n_columns, 3)), np.zeros((n_days, n_columns, 2))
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

        past_z = np.concatenate([z_before[None], z[:-1]]).clip(-_LARGEST_Z, _LARGEST_Z)
        slope, spread = (
            residuals.model.slope(chance),
            np.square(tile.weight) * chance * (1 - chance),
        )
        # The bias is slight on any one day, but a test adds it up over all of them.
        weighted, sloped = (residual + bias) * tile.weight, slope * tile.weight
        with_design[:, days, :, 2] += np.matvec(tile.x, weighted)
        for index, past in enumerate([changes[:, 0] - residual, past_z]):
            with_design[index, days, :, 0] += np.matvec(tile.x, sloped * past)
            with_design[index, days, :, 1] += np.matvec(tile.x, spread_past := spread * past)
            with_past[index, days, 0] += np.vecdot(past, spread_past)
            with_past[index, days, 1] += np.vecdot(past, weighted)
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
    slopes = np.matvec(model.inverse, sums.with_design[0, ..., 0])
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

    of_cov = np.diff(covariance) - left[fitted][t0:] / n_subjects

    (of_score, of_sd), (score_variance, sd_variance) = _daily_terms(sums, residuals)
    elapsed = np.arange(len(of_sd))
    rounding = _ROUNDING * np.abs(sums.with_past[:, fitted, 0])
    tests = {
        "cov": _ratio(of_cov.sum(), of_cov @ of_cov, 1e-24),
        "sdt": _ratio(
            np.sqrt(elapsed) @ of_sd,
            max(elapsed @ of_sd**2, elapsed @ sd_variance),
            elapsed @ rounding[1],
        ),
        "score": _ratio(of_score.sum(), score_variance.sum() + products, rounding[0].sum()),
    }
    return Diagnostics(residual_sd, np.append(np.full(t0 - 1, np.nan), covariance), tests)


def _daily_terms(sums: ProcessSums, residuals: Residuals) -> tuple[Floats, Floats]:
    """[2, fitted days]: d, and its variance under the model."""
    sloped, with_spread, with_residual = np.moveaxis(sums.with_design, -1, 0)
    slopes, fitted = np.matvec(residuals.model.inverse, sloped), residuals.model.fitted
    terms = sums.with_past[..., 1] - np.vecdot(slopes, with_residual)
    explained = np.vecdot(slopes, np.matvec(residuals.meat, slopes) - 2 * with_spread)
    return terms[:, fitted], (sums.with_past[..., 0] + explained)[:, fitted]


def _ratio(total: float, variance: float, rounding: float) -> float:
    return float(total / np.sqrt(variance)) if variance > rounding > 0 else np.nan
