import numpy as np
import pytest
from scipy.special import expit

from polars_recur.solvers.newton import Curvature, maximise


def logistic(x, y):
    def objective(beta):
        eta = x @ beta
        p = expit(eta)
        value = (y * eta - np.logaddexp(0, eta)).sum()
        return Curvature(value, x.T @ (y - p), (x.T * (p * (1 - p))) @ x)

    return objective


def of_one(value, slope, bend):
    """An objective of one parameter, or a stack of them, from its derivatives."""
    return lambda t: Curvature(value(t)[..., 0], slope(t), -bend(t)[..., None])


# 3 events in 10, and 6 in 8: the log odds ratio is log(3 / (3 / 7)).
X = np.column_stack([np.ones(18), np.arange(18) >= 10])
Y = np.repeat([1, 0, 1, 0], [3, 7, 6, 2])
TRUTH = np.log([3 / 7, 7])


def test_a_quadratic_takes_one_step():
    a, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    best = maximise(lambda t: Curvature(b @ t - t @ a @ t / 2, b - a @ t, a), np.zeros(2))
    assert (best.converged, best.iterations) == (True, 1)
    assert best.point == pytest.approx([1, 2])


@pytest.mark.parametrize("start", [[0, 0], [8, 8], [-12, 3]])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_two_by_two_table_from_any_start_in_any_unit(start, unit):
    units = np.array([1, unit])
    best = maximise(logistic(X * units, Y), start / units)
    assert best.converged
    assert best.point * units == pytest.approx(TRUTH, abs=1e-8)


def test_curvatures_add_up_over_blocks():
    def objective(beta):
        return logistic(X[:7], Y[:7])(beta) + logistic(X[7:], Y[7:])(beta)

    assert maximise(objective, np.zeros(2)).point == pytest.approx(TRUTH, abs=1e-8)


def test_an_aliased_parameter_does_not_stop_the_others():
    best = maximise(logistic(X[:, [0, 1, 1]], Y), np.zeros(3))
    assert best.converged
    assert [best.point[0], best.point[1:].sum()] == pytest.approx(TRUTH, abs=1e-8)


def test_it_climbs_where_the_objective_is_not_concave():
    best = maximise(of_one(np.cos, lambda t: -np.sin(t), lambda t: -np.cos(t)), np.array([3.0]))
    assert best.converged
    assert best.at.value == pytest.approx(1)


def test_a_stack_stays_in_bounds_and_one_bad_start_spoils_no_other():
    def value(t):
        return np.where(t > 0, np.log(np.abs(t)) - t, np.nan)

    objective = of_one(value, lambda t: 1 / t - 1, lambda t: -1 / t**2)
    best = maximise(objective, np.array([[50.0], [1.0], [-1.0], [1e-3]]))
    assert best.converged.tolist() == [True, True, False, True]
    assert best.point[:, 0] == pytest.approx([1, 1, -1, 1])


def test_running_out_of_iterations_is_not_convergence():
    best = maximise(logistic(X, Y), np.zeros(2), max_iterations=1)
    assert (best.converged, best.iterations) == (False, 1)


def test_a_wrong_gradient_is_not_convergence():
    objective = of_one(lambda t: -(t**2), lambda t: 2 * t, lambda t: -2 + 0 * t)
    best = maximise(objective, np.array([1.0]))
    assert (best.converged, best.point.tolist()) == (False, [1])
