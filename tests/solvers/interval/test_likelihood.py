import numpy as np
from numpy.testing import assert_allclose

from polars_recur.engine.stores import Blocks, MemoryStore
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.interval import likelihood as interval
from polars_recur.solvers.interval import search
from polars_recur.solvers.variance import Units
from polars_recur.solvers.whitening import Moments


def problem(n_rows, ridge):
    """Every sixth row opens a window of one to four visits."""
    rng = np.random.default_rng(3)
    sizes = rng.integers(1, 5, n_rows // 6)
    rows = np.concatenate([6 * i + np.arange(size) for i, size in enumerate(sizes)])
    design = np.vstack([np.ones(n_rows), rng.normal(size=(2, n_rows))])
    design[1, rows] += 0.7
    windows = interval.EventWindows(rows, Timeline(rows // 6, rows % 6))
    subject = np.arange(n_rows) // 6
    columns = search.Orthonormal.of(Moments.of(design), [0], ridge)
    part = interval.WindowLikelihood(columns(design), windows, subject, Units(np.unique(subject)))
    return Blocks(MemoryStore([part])), columns


def test_em_alone_never_falls_and_reaches_the_maximum():
    parts, columns = problem(600, ridge=0)
    point, heights = np.linalg.solve(columns.to_terms, [3.0, -4.0, 2.0]), []
    for _ in range(80):
        heights.append(parts.store.items[0].loglik(point))
        point = search.em_update(parts, columns, point)
    assert np.diff(heights).min() > -1e-10
    assert_allclose(
        columns.to_terms @ point, search.solve(parts, columns, 100, 100).estimate, atol=1e-7
    )


def test_derivatives_equal_finite_differences_away_from_the_maximum():
    parts, columns = problem(20_000, ridge=40)
    observed = columns.objective(parts, interval.WindowLikelihood.observed)
    to_columns = np.linalg.inv(columns.to_terms)
    point, step = to_columns @ [-0.5, -0.3, 0.8], 1e-5
    at = observed(point)
    for axis in to_columns.T:
        up, down = observed(point + step * axis), observed(point - step * axis)
        assert_allclose((up.value - down.value) / (2 * step), at.gradient @ axis, rtol=1e-7)
        assert_allclose(
            (down.gradient - up.gradient) / (2 * step), at.information @ axis, rtol=1e-6
        )
