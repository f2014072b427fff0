import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import polars_recur as pr
from polars_recur.models.joint.events import summarise
from polars_recur.models.joint.rows import JointColumns
from polars_recur.solvers.joint import counts
from polars_recur.solvers.joint import occasions as layout
from polars_recur.solvers.joint.likelihood import Coordinates, OnLine, curvature, score_products
from polars_recur.solvers.joint.line import Scatter
from tests.by_hand.joint import derivative


@pytest.fixture(scope="module")
def occasions():
    events = pr.simulate.severities(24, 3, delta=-2.5, dispersion=0.3, unobserved=0.2)
    table = summarise(events, JointColumns("severity", ("id",), "time", "group"), "unobserved")
    return table.occasions, table.totals


@pytest.mark.parametrize(("kind", "n_place"), [(Coordinates, 6), (OnLine, 8)])
@pytest.mark.parametrize(
    "spread", [[-0.5, 0.6, 0.4], [0.2, -0.3, 0.0], [-0.5, 0.6, 0.4, 0.7], [-0.5, 0.6, 0.4, 0.03]]
)
def test_derivatives_equal_finite_differences(occasions, kind, n_place, spread):
    objective = kind(layout.prepare(*occasions), len(spread)).objective
    point = np.append(np.random.default_rng(0).normal(0.3, 0.5, n_place), spread)
    at = objective(point)
    assert_allclose(at.gradient, derivative(lambda x: objective(x).value, point), atol=1e-6)
    assert_allclose(-at.information, derivative(lambda x: objective(x).gradient, point), atol=1e-6)


def test_slab_size_changes_nothing(occasions, monkeypatch):
    whole = layout.prepare(*occasions)
    monkeypatch.setattr(layout, "_SLAB_OCCASIONS", 15)
    split = layout.prepare(*occasions)
    assert split.sum(len) > whole.sum(len)
    at = layout.CellParameters(np.arange(6) / 9, np.arange(6) / 5, np.array([0.5, 0.3, 0.2]), 0.4)
    assert_allclose(curvature(split, at).value, curvature(whole, at).value)
    assert_allclose(curvature(split, at).information, curvature(whole, at).information)
    assert_allclose(score_products(split, at), score_products(whole, at))


@pytest.mark.parametrize("rate", [0.01, 3.0, 400.0])
@pytest.mark.parametrize("dispersion", [0.0, 1e-3, 2.0])
def test_the_distribution_of_counts_is_scipys_and_has_all_its_tail(rate, dispersion):
    chances = counts.distribution(rate, dispersion)
    law = stats.poisson(rate)
    if dispersion:
        law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * rate))
    assert_allclose(chances, law.pmf(np.arange(len(chances))), rtol=1e-7, atol=1e-300)
    assert law.sf(len(chances)) < 1e-12


def test_with_equal_errors_the_best_line_is_the_first_principal_axis():
    points = np.random.default_rng(0).multivariate_normal([1, 2], [[2, -1], [-1, 3]], 7)
    scatter = Scatter(points[:, 0], np.eye(7), points[:, 1], np.ones(7))
    squares, axes = np.linalg.eigh(6 * np.cov(points.T))
    assert np.tan(scatter.best_angles[0]) == pytest.approx(axes[1, 1] / axes[0, 1], rel=1e-4)
    assert scatter.tests()[0] == pytest.approx(stats.chi2.sf(squares[0], 5))
