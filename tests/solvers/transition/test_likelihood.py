import math
from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from polars_recur.solvers.transition import likelihood as likelihood_module
from polars_recur.solvers.transition.search import em_update, observed
from tests.by_hand import transition as by_hand

OFTEN_MISSED = {"miss": {"Intercept": -1.2}, "dropout": {"Intercept": -2.5}}


def model_of(visits, order):
    """The solver's problem and its labels. Any η will do, as only the likelihood is wanted."""
    options = {"status": "status", "order": order, "eta": 0, "missing": "~ x"}
    fit = visits.recur.transition("y ~ x", **options)
    return fit._problem, fit.tidy()


def chain_of(problem):
    (chain,) = problem.chains.store.items
    return chain


def any_point(problem, seed=0):
    return np.random.default_rng(seed).normal(0, 0.8, problem.layout.size)


@pytest.fixture(scope="module")
def short():
    return pr.simulate.transitions(80, 7, seed=2, effects=OFTEN_MISSED)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_likelihood_and_posterior_equal_enumeration(short, order):
    problem, labels = model_of(short, order)
    point, subjects = any_point(problem), by_hand.subjects_of(short)
    effects = by_hand.effects_of(labels, problem.to_terms @ point)
    value = observed(problem.chains, point).value
    assert value == pytest.approx(by_hand.loglik(effects, subjects), rel=1e-12)

    expected = [chance for rows in subjects for chance in by_hand.posterior(effects, rows)]
    chances = chain_of(problem).event_chances(point)
    assert_allclose(chances[chain_of(problem)._status != 0], expected, rtol=1e-10)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_gradient_and_information_equal_finite_differences(short, order):
    problem, _ = model_of(short, order)
    point, curvature, h = any_point(problem), partial(observed, problem.chains), 1e-5
    pairs = [(curvature(point + h * e), curvature(point - h * e)) for e in np.eye(len(point))]
    at = curvature(point)
    assert_allclose(at.gradient, [(a.value - b.value) / (2 * h) for a, b in pairs], atol=1e-6)
    slope = chain_of(problem).slope(point)
    assert_allclose([slope.value, *slope.gradient], [at.value, *at.gradient], atol=1e-9)
    slopes = [(b.gradient - a.gradient) / (2 * h) for a, b in pairs]
    assert_allclose(at.information, slopes, atol=1e-6)


@pytest.mark.parametrize("order", [1, 3])
def test_likelihood_never_falls_during_em(short, order):
    problem, _ = model_of(short, order)
    point, logliks = 3 * any_point(problem), []
    for _ in range(40):
        logliks.append(observed(problem.chains, point).value)
        point = em_update(problem.chains, point, problem.free({}))
    assert (np.diff(logliks) > 0).all()
    assert logliks[-1] > logliks[0] + 100


@pytest.mark.parametrize("order", [1, 4])
def test_a_gap_of_300_days_is_exact_where_its_chance_underflows(short, order):
    y = [1, 0, *[None] * 300, 1, 1, 0]
    status = ["missed" if value is None else "observed" for value in y]
    long = pl.DataFrame({"id": 0, "time": range(1, 306), "x": 0.3, "y": y, "status": status})
    visits = pl.concat([short.select(long.columns), long], how="vertical_relaxed")
    problem, labels = model_of(visits, order)
    point = any_point(problem)
    point[problem.layout.slots["return"][:2]] = 4, 0  # so staying away is very unlikely
    effects = by_hand.effects_of(labels, problem.to_terms @ point)
    chances = [by_hand.long_likelihood(effects, s, order) for s in by_hand.subjects_of(visits)]
    assert chances[0].ln() < math.log(5e-324)
    expected = float(sum(chance.ln() for chance in chances))
    assert observed(problem.chains, point).value == pytest.approx(expected, rel=1e-12)


def test_batching_changes_nothing(monkeypatch):
    visits = pr.simulate.transitions(300, 12, effects=OFTEN_MISSED)
    whole, _ = model_of(visits, 2)
    monkeypatch.setattr(likelihood_module, "_BATCH_CELLS", 500)
    pieces, _ = model_of(visits, 2)
    assert len(chain_of(pieces)._gaps) > len(chain_of(whole)._gaps)
    a, b = (observed(problem.chains, any_point(whole)) for problem in (whole, pieces))
    assert a.value == pytest.approx(b.value, rel=1e-12)
    assert_allclose(a.information, b.information, atol=1e-9)
