from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from polars_recur.engine.stores import Blocks, MemoryStore
from polars_recur.solvers.interval import mixed
from polars_recur.solvers.interval.quadrature import line_nodes
from tests.by_hand.joint import derivative
from tests.data import real, reference


def test_one_covariate_is_lme():
    visits, expected = real("survival", "pbcseq"), reference("growth")
    # Twenty more rows, without a value, ask for the subjects' lines.
    rows = np.sort(np.r_[: len(visits), :20])
    subject, year = visits["id"].to_numpy()[rows] - 1, visits["day"].to_numpy()[rows] / 365.25
    values, unknown = np.log(visits["bili"].to_numpy()[rows, None]), np.arange(1, 40, 2)
    values[unknown] = np.nan
    growth = mixed.Growth.of(subject, year / 3, np.column_stack([year**0, year]), values)
    parts = Blocks(MemoryStore([growth]))
    fitted = mixed.fit(parts, *mixed.least_squares(parts))
    at = fitted.at(growth)
    assert fitted.converged
    assert at.loglik - len(visits) / 2 * np.log(2 * np.pi) == pytest.approx(
        expected["loglik"], abs=1e-6
    )
    assert_allclose(
        [*at.means[0], at.noise.item()], [*expected["fixed"], expected["noise"]], rtol=1e-4
    )
    assert_allclose(at.predictive(unknown).mean[:, 0], expected["lines"], atol=1e-4)


@pytest.mark.parametrize("has_lines", [[False, False], [False, True], [True, True]])
def test_two_covariates_with_holes_are_one_normal_vector(has_lines):
    rng = np.random.default_rng(0)
    time, values = np.linspace(-1, 1, 5), rng.normal(size=(5, 2))
    values[[1, 1, 2, 4], [0, 1, 0, 1]] = np.nan
    growth = mixed.Growth.of(np.zeros(5, int), time, np.column_stack([time**0, time]), values)
    size = 2 * sum(has_lines)
    means, noise = rng.normal(size=(2, 2)), np.array([[0.5, 0.2], [0.2, 0.8]])
    lines = np.tril(rng.normal(size=(size, size)))
    point = mixed.GrowthPoint.of(means, noise, lines, np.array(has_lines))
    at = mixed.GrowthAt(growth, point)

    spread = np.kron(growth.regressors, np.eye(2)[:, has_lines]) @ lines
    mean, covariance = (
        (growth.regressors @ means.T).ravel(),
        spread @ spread.T + np.kron(np.eye(5), noise),
    )
    known = ~np.isnan(values.ravel())
    law = stats.multivariate_normal(mean[known], covariance[np.ix_(known, known)])
    assert at.loglik - 3 * np.log(2 * np.pi) == pytest.approx(law.logpdf(values.ravel()[known]))
    slope = derivative(
        lambda x: mixed.GrowthAt(growth, replace(point, values=x)).loglik, point.values
    )
    assert_allclose(at.scores()[0], slope, atol=1e-7)

    gain, given = covariance[:, known] @ np.linalg.inv(law.cov), at.predictive(np.arange(5))
    assert_allclose(given.mean.ravel(), mean + gain @ (values.ravel() - mean)[known])
    shared = given.lines.reshape(10, size)
    own = np.einsum("ij,ikl->ikjl", np.eye(5), given.noise).reshape(10, 10)
    assert_allclose(shared @ shared.T + own, covariance - gain @ covariance[known], atol=1e-12)


@pytest.mark.parametrize("size", [0, 2, 4, 6])
def test_nodes_have_the_moments_of_a_standard_normal(size):
    points, weights = line_nodes(size)
    assert weights.sum() == pytest.approx(1)
    assert_allclose(points @ weights, 0, atol=1e-12)
    assert_allclose(points * weights @ points.T, np.eye(size), atol=1e-12)
