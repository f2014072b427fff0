import math

import numpy as np
import pytest

from polars_recur.solvers import inference
from polars_recur.solvers.variance import sandwich

INFORMATION = np.array([[2.0, 1.0], [1.0, 3.0]])
COVARIANCE = np.array([[3.0, -1.0], [-1.0, 2.0]]) / 5
ESTIMATE = np.array([1.0, 2.0])


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_units_change_neither_the_inverse_nor_a_test(unit):
    units = np.array([1, unit])
    inverse = inference.invert(INFORMATION * np.outer(units, units))
    assert inverse.identified.all()
    assert inverse.matrix * np.outer(units, units) == pytest.approx(COVARIANCE)
    test = inference.wald(ESTIMATE / units, inverse.matrix, np.eye(2))
    assert (test.statistic, test.df, test.p_value) == pytest.approx((18, 2, math.exp(-9)))


def test_only_what_is_aliased_loses_its_variance():
    information = np.pad(INFORMATION[np.ix_([0, 1, 1], [0, 1, 1])], (0, 1))
    inverse = inference.invert(information)
    assert inverse.identified.tolist() == [True, False, False, False]
    assert inverse.matrix[0, 0] == pytest.approx(COVARIANCE[0, 0])
    assert np.isnan(inverse.matrix).sum() == 15


def test_a_saddle_has_no_variances():
    assert not inference.invert(np.array([[1.0, 2.0], [2.0, 1.0]])).identified.any()


def test_the_sandwich_transposes_its_second_slice():
    breads = np.array([[[1.0, 2.0], [0.0, 1.0]], np.eye(2)])
    expected = [[[18, 7], [7, 3]], INFORMATION.tolist()]
    assert sandwich(breads, INFORMATION).tolist() == expected


def test_normal_tails():
    errors = inference.standard_error(np.array([4.0, 0.0, -1.0, np.nan]))
    np.testing.assert_array_equal(errors, [2, np.nan, np.nan, np.nan])
    for z in (-1.0, 0.0, 30.0):
        tail = math.erfc(abs(z) / math.sqrt(2))
        assert inference.two_sided_p(np.array(z)) == pytest.approx(tail, rel=1e-12, abs=0)
    assert math.erf(inference.half_width(0.9) / math.sqrt(2)) == pytest.approx(0.9)


def test_a_repeated_contrast_adds_no_degree_of_freedom():
    test = inference.wald(ESTIMATE, COVARIANCE, np.array([[1.0, -1.0], [-2.0, 2.0]]))
    assert (test.statistic, test.df) == pytest.approx((5 / 7, 1))


def test_a_parameter_without_a_variance_spoils_only_its_own_tests():
    covariance = np.array([[4.0, np.nan], [np.nan, np.nan]])
    assert inference.wald(ESTIMATE, covariance, np.eye(2)[:1]).statistic == 0.25
    assert math.isnan(inference.wald(ESTIMATE, covariance, np.eye(2)).p_value)


def test_a_singular_covariance_gives_no_test():
    assert math.isnan(inference.wald(ESTIMATE, np.ones((2, 2)), np.eye(2)).p_value)
