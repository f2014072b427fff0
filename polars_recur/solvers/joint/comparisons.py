"""Tests of the groups' profiles, and the estimates that assume no model."""

from dataclasses import replace

import numpy as np

from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.joint.occasions import Occasions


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


def crude_means(occasions: Occasions) -> tuple[Floats, Floats, Floats, Floats]:
    """Each cell's mean severity and its error, and its mean count and its error."""
    return (
        *_cell_means(occasions, occasions.mean, occasions.count > 0),
        *_cell_means(occasions, occasions.count.astype(np.float64), occasions.observed),
    )


def design_effects(occasions: Occasions) -> tuple[float, float]:
    """How many times clusters raise the variance of the crude severities, and of the rates."""
    alone = replace(occasions, unit=np.arange(len(occasions.unit)))
    by_unit, by_subject = (np.array(crude_means(each)[1::2]) ** 2 for each in (occasions, alone))
    usable = np.isfinite(by_unit) & (by_subject > 0)
    ratios = np.divide(by_unit, by_subject, out=np.zeros_like(by_unit), where=usable)
    of_mu, of_rate = np.maximum(ratios.sum((1, 2)) / np.maximum(usable.sum((1, 2)), 1), 1)
    return float(of_mu), float(of_rate)


def _cell_means(occasions: Occasions, values: Floats, counted: Bools) -> tuple[Floats, Floats]:
    """The mean over each cell's counted occasions, and its error by unit: [groups, occasions]."""
    n = occasions.by_cell(counted)
    mean = occasions.by_cell(values * counted) / np.where(n > 0, n, np.nan)
    residual = np.where(counted, values - mean[occasions.group], 0.0)
    # A unit's subjects in one group are adjacent.
    starts = np.flatnonzero(
        np.diff(occasions.group * occasions.n_units + occasions.unit, prepend=-1)
    )
    units = replace(occasions, group=occasions.group[starts])
    squares = units.by_cell(np.add.reduceat(residual, starts) ** 2)
    n_units = units.by_cell(np.logical_or.reduceat(counted, starts))
    return mean, np.sqrt(squares * n_units / np.where(n_units > 1, n**2 * (n_units - 1), np.nan))
