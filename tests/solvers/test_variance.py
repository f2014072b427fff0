import numpy as np
import pytest

from polars_recur.solvers import variance
from polars_recur.solvers.variance import Units

RANDOM = np.random.default_rng(2)
UNIT = np.repeat(np.arange(6), [3, 9, 4, 20, 2, 7])
X = np.c_[np.ones(45), RANDOM.normal(size=45) * 1e4]
Y = RANDOM.normal(size=45)


def jackknife_in_two_blocks(x):
    """Unit 3 is cut between the blocks."""
    scores = x * (Y - x @ np.linalg.lstsq(x, Y)[0])[:, None]
    shares = x[:, :, None] * x[:, None]
    one, other = (
        Units(UNIT[rows] - UNIT[rows][0], {3 - UNIT[rows][0]: "large"}).jackknife(
            np.arange(len(UNIT[rows])), scores[rows], shares[rows], x.T @ x
        )
        for rows in (slice(25), slice(25, None))
    )
    return variance.jackknife((one + other).total(), 6)


def refitted(x):
    whole = np.linalg.lstsq(x, Y)[0]
    changes = np.array([np.linalg.lstsq(x[g != UNIT], Y[g != UNIT])[0] - whole for g in range(6)])
    return changes.T @ changes * 5 / 6


def test_for_least_squares_the_jackknife_is_refitting_without_each_unit():
    np.testing.assert_allclose(jackknife_in_two_blocks(X), refitted(X), rtol=1e-9)


def test_only_a_term_that_needs_a_unit_loses_its_error():
    x = np.c_[X, UNIT == 1]
    found = np.diag(jackknife_in_two_blocks(x))
    assert np.isnan(found[2])
    assert found[:2] == pytest.approx(np.diag(refitted(x))[:2])
