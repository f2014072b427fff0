import numpy as np
from numpy.testing import assert_allclose

from polars_recur.solvers.history import Timeline
from polars_recur.solvers.interval import likelihood as interval
from polars_recur.solvers.interval import search


def problem(n_rows):
    """Every sixth row opens a window of one to four visits."""
    rng = np.random.default_rng(3)
    sizes = rng.integers(1, 5, n_rows // 6)
    rows = np.concatenate([6 * i + np.arange(size) for i, size in enumerate(sizes)])
    design = np.vstack([np.ones(n_rows), rng.normal(size=(2, n_rows))])
    design[1, rows] += 0.7
    return design, interval.EventWindows(rows, Timeline(rows // 6, rows % 6))


def test_em_alone_never_falls_and_reaches_the_maximum():
    design, windows = problem(600)
    likelihood = interval.WindowLikelihood(design, windows, np.zeros((3, 3)))
    point, heights = np.array([3.0, -4.0, 2.0]), []
    for _ in range(80):
        posterior = likelihood.expect(point)
        heights.append(posterior.loglik)
        point = search.em_update(likelihood, posterior, point)
    assert np.diff(heights).min() > -1e-10
    assert_allclose(point, search.solve(design, windows, [0], 0.0, 100).estimate, atol=1e-7)


def test_derivatives_equal_finite_differences_away_from_the_maximum():
    likelihood = interval.WindowLikelihood(*problem(20_000), np.diag([0.0, 30.0, 50.0]))
    point, step = np.array([-0.5, -0.3, 0.8]), 1e-5
    at = likelihood.observed(point)
    for axis, move in enumerate(step * np.eye(3)):
        up, down = likelihood.observed(point + move), likelihood.observed(point - move)
        assert_allclose((up.value - down.value) / (2 * step), at.gradient[axis], rtol=1e-7)
        assert_allclose((down.gradient - up.gradient) / (2 * step), at.information[axis], rtol=1e-6)
