"""Tests of the groups' profiles, and the estimates that assume no model."""

import numpy as np

from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.joint.occasions import Occasions


def profile_tests(
    values: Floats, covariance: Floats, has_events: Bools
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
            tests[name] = inference.wald(values - values[0], covariance, contrasts)
    return tests


def cell_means(occasions: Occasions, values: Floats, counted: Bools) -> tuple[Floats, Floats]:
    """The mean over each cell's counted occasions, and its standard error: [groups, occasions]."""
    n = occasions.by_cell(counted)
    mean = occasions.by_cell(values * counted) / np.where(n > 0, n, np.nan)
    squares = occasions.by_cell(np.where(counted, values - mean[occasions.group], 0.0) ** 2)
    return mean, np.sqrt(squares / np.where(n > 1, n * (n - 1), np.nan))
