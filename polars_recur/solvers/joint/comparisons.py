"""Tests of the groups' profiles, and the estimates that assume no model."""

from functools import partial

import numpy as np

from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.joint.occasions import CellTotals, Occasions
from polars_recur.solvers.parts import Parts
from polars_recur.solvers.variance import Units, UnitSum


def profile_tests(
    values: Floats, covariance: Floats, has_events: Bools, df: float
) -> dict[str, inference.Wald]:
    """Wald tests on a value per cell with events, of each hypothesis that those can contradict."""
    group, occasion = (
        np.eye(size)[index]
        for size, index in zip(has_events.shape, np.nonzero(has_events), strict=True)
    )
    designs = {"parallel": np.hstack([group, occasion]), "coincident": occasion, "flat": group}
    tests = {}
    for name, design in designs.items():
        contrasts = np.linalg.svd(design)[0].T[np.linalg.matrix_rank(design) :]
        if len(contrasts):
            tests[name] = inference.wald(values - values[0], covariance, contrasts, df)
    return tests


def crude_means(occasions: Parts[Occasions], totals: CellTotals, *, by_unit: bool = True) -> Floats:
    """[4, groups, occasions]: the mean severity and its error, and the mean count and its error."""
    n = np.array([totals.filled, totals.observed])
    means = np.array([totals.means, totals.events]) / np.where(n > 0, n, np.nan)
    squares, n_units = occasions.sum(partial(_squares, means, by_unit)).total()
    errors = np.sqrt(squares * n_units / np.where(n_units > 1, n**2 * (n_units - 1), np.nan))
    return np.array([means[0], errors[0], means[1], errors[1]])


def design_effects(occasions: Parts[Occasions], totals: CellTotals) -> tuple[float, float]:
    """How many times clusters raise the variance of the crude severities, and of the rates."""
    by_unit, by_subject = (
        crude_means(occasions, totals, by_unit=each)[1::2] ** 2 for each in (True, False)
    )
    usable = np.isfinite(by_unit) & (by_subject > 0)
    ratios = np.divide(by_unit, by_subject, out=np.zeros_like(by_unit), where=usable)
    of_mu, of_rate = np.maximum(ratios.sum((1, 2)) / np.maximum(usable.sum((1, 2)), 1), 1)
    return float(of_mu), float(of_rate)


def _squares(means: Floats, by_unit: bool, part: Occasions) -> UnitSum[Floats]:
    counted = np.stack([part.count > 0, part.observed], axis=1)
    values = np.stack([part.mean, part.count], axis=1)
    residuals = np.where(counted, values - means.swapaxes(0, 1)[part.group], 0.0)
    units = part.units if by_unit else Units(np.arange(len(part.group)))
    pairs, pair = np.unique(part.group * len(units) + units.of_subject, return_inverse=True)
    totals = np.zeros((len(pairs), 2, *counted.shape[1:]))
    np.add.at(totals, pair, np.stack([residuals, counted], axis=1))
    return units.sum_in_cells(
        partial(_by_group, part.n_groups), *np.divmod(pairs, len(units)), totals
    )


def _by_group(n_groups: int, group: Ints, totals: Floats) -> Floats:
    """[squares and units, severity and count, groups, occasions]"""
    sums = np.zeros((n_groups, *totals.shape[1:]))
    np.add.at(sums, group, np.stack([totals[:, 0] ** 2, totals[:, 1] > 0], axis=1))
    return np.moveaxis(sums, 0, 2)
