"""The numbers, against R and against the paper's dense formulas."""

from collections import Counter

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import polars_recur as pr
from tests.by_hand import joint as by_hand
from tests.data import reference

COUNTS = ["poisson", "negative_binomial"]
# These studies are small and overdispersed on purpose; `test_cautions` covers what they are told.
pytestmark = pytest.mark.filterwarnings("ignore::polars_recur.RecurWarning")


def fit_of(events, **options):
    return pr.joint(events, severity="severity", group="group", absent="unobserved", **options)


def theta_of(fit):
    return dict(fit.tidy().select("term", "estimate").rows())


@pytest.fixture(scope="module")
def events():
    mu = {"a": [0.0, 1.0], "b": [2.0, 0.5]}
    truth = {"delta": -0.3, "gamma": 0.6, "rho": 0.7, "rho_star": 0.4, "dispersion": 0.5}
    return pr.simulate.severities(36, mu=mu, unobserved=0.1, **truth)


@pytest.fixture(scope="module", params=COUNTS)
def dense(request, events):
    """The fit, with each subject's score and the information by finite differences."""
    fit, people = fit_of(events, counts=request.param), by_hand.subjects(events)
    theta = theta_of(fit)

    def logliks(point):
        return by_hand.logliks(people, dict(zip(theta, point, strict=True)))

    def gradient(point):
        return by_hand.derivative(logliks, point, 1e-4).sum(0)

    point = np.array(list(theta.values()))
    information = -by_hand.derivative(gradient, point, 1e-4)
    return request.param, fit, by_hand.derivative(logliks, point), information


@pytest.mark.parametrize("counts", COUNTS)
def test_two_cells_equal_nlme_and_glm(counts):
    r = reference("joint")
    fit = pr.joint(pl.DataFrame(r["events"], strict=False), severity="severity", counts=counts)
    theta, means = theta_of(fit), fit.means()
    assert_allclose(means["mu"], r["mu"], rtol=1e-5)
    assert_allclose([theta["sigma2"], theta["rho"], theta["rho_star"]], r["variances"], rtol=1e-4)
    assert_allclose(means["rate"], r[counts]["rate"], rtol=1e-8)
    assert_allclose(means["rate_se"], r[counts]["rate_se"], rtol=1e-6)
    assert fit.loglik == pytest.approx(r[counts]["loglik"], abs=1e-7)
    if counts == "negative_binomial":
        assert theta["dispersion"] == pytest.approx(r["dispersion"], rel=1e-6)


@pytest.mark.parametrize("counts", COUNTS)
@pytest.mark.parametrize("groups", ["a", "abc"])
def test_loglik_equals_the_dense_normal_form(counts, groups):
    mu = {group: np.linspace(20, 50, 5) + 7 * i for i, group in enumerate(groups)}
    truth = {"delta": -1, "gamma": 0.04, "sigma2": 100, "dispersion": 0.4}
    events = pr.simulate.severities(45, mu=mu, unobserved=0.2, **truth)
    fit = fit_of(events, counts=counts)
    expected = by_hand.logliks(by_hand.subjects(events), theta_of(fit)).sum()
    assert fit.loglik == pytest.approx(expected, rel=1e-11)


def test_the_estimate_is_a_maximum_of_the_dense_form(dense):
    _, fit, scores, information = dense
    assert fit.converged
    assert_allclose(scores.sum(0), 0, atol=1e-5)
    assert np.linalg.eigvalsh(information).min() > 0


def test_observed_errors_invert_the_numerical_hessian(dense):
    _, fit, _, information = dense
    assert_allclose(fit.vcov(), np.linalg.inv(information), rtol=1e-4, atol=1e-7)


def test_sandwich_errors_use_each_subjects_numerical_score(dense, events):
    counts, _, scores, information = dense
    influence = np.linalg.solve(information, scores.T)
    sandwich = fit_of(events, counts=counts, se="sandwich").vcov()
    assert_allclose(sandwich, influence @ influence.T, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(("counts", "most"), [("poisson", 14), ("negative_binomial", 25)])
def test_expected_errors_equal_the_papers_sum_over_count_vectors(counts, most):
    truth = {"delta": -0.7, "gamma": 0.6, "dispersion": 0.3, "unobserved": 0.1}
    events = pr.simulate.severities(300, mu={"a": [0.0, 1.0], "b": [1.5, 0.5]}, **truth)
    fit = fit_of(events, counts=counts, se="expected")
    patterns = Counter((group, tuple(sorted(seen))) for group, seen in by_hand.subjects(events))
    information = sum(
        n * by_hand.expected_information(theta_of(fit), group, times, most)
        for (group, times), n in patterns.items()
    )
    assert_allclose(fit.vcov(), np.linalg.inv(information), rtol=1e-6, atol=1e-10)


def test_rates_have_delta_method_errors(dense):
    _, fit, _, _ = dense
    theta, means = theta_of(fit), fit.means()

    def rates(point):
        at = dict(zip(theta, point, strict=True))
        return np.array([by_hand.rate(at, *cell) for cell in means.select("group", "time").rows()])

    point = np.array(list(theta.values()))
    slopes = by_hand.derivative(rates, point)
    assert_allclose(means["rate"], rates(point))
    assert_allclose(means["rate_se"] ** 2, np.diag(slopes @ fit.vcov() @ slopes.T), rtol=1e-6)
    assert_allclose(means.select("mu", "mu_se"), fit.tidy()[-4:, 1:3])


@pytest.mark.parametrize("of", ["severity", "rate"])
def test_profile_tests_are_the_textbook_contrasts(of):
    mu = {"a": [1.0, 1.2, 1.4, 1.6], "b": [1.2, 1.2, 1.6, 1.6], "c": [1.0, 1.4, 1.4, 1.8]}
    fit = fit_of(pr.simulate.severities(60, mu=mu, gamma=1.0, delta=0))
    point, slopes = fit.tidy()["estimate"].to_numpy(), np.eye(17)[5:]
    values = point[5:]
    if of == "rate":
        slopes = np.column_stack([np.ones(12), values, np.zeros((12, 3)), point[1] * np.eye(12)])
        values = point[0] + point[1] * values
    groups, times = np.diff(np.eye(3), axis=0), np.diff(np.eye(4), axis=0)
    contrasts = {
        "parallel": np.kron(groups, times),
        "coincident": np.kron(groups, np.eye(4)),
        "flat": np.kron(np.eye(3), times),
    }
    tests = fit.test_profiles(of=of)
    assert tests["test"].to_list() == list(contrasts)
    for (_, *ours), rows in zip(tests.rows(), contrasts.values(), strict=True):
        variance = rows @ slopes @ fit.vcov() @ slopes.T @ rows.T
        statistic = rows @ values @ np.linalg.solve(variance, rows @ values)
        assert_allclose(ours, [statistic, len(rows), stats.chi2.sf(statistic, len(rows))], 1e-6)


def test_resampling_is_the_limit_of_drawing_one_event_per_cluster(events):
    rng, people = np.random.default_rng(0), by_hand.subjects(events)
    for group, time, mu, mu_se, rate, rate_se in fit_of(events).within_cluster_resampling().rows():
        clusters = [seen[time] for each, seen in people if each == group and time in seen]
        mean, variance = by_hand.resample([c for c in clusters if c], 100_000, rng)
        assert mu == pytest.approx(mean, abs=0.003)
        assert mu_se**2 == pytest.approx(variance, rel=0.02)
        sizes = [len(cluster) for cluster in clusters]
        assert_allclose([rate, rate_se], [np.mean(sizes), stats.sem(sizes)])


def test_a_large_study_recovers_the_truth():
    truth = {"delta": 1, "gamma": -0.5, "sigma2": 2, "rho": 0.6, "rho_star": 0.1, "dispersion": 0.3}
    mu = {"a": [0, 1, 2], "b": [3, 1, -1]}
    events = pr.simulate.severities(6000, mu=mu, unobserved=0.3, **truth)
    tidy = fit_of(events, counts="negative_binomial").tidy()
    gap = tidy["estimate"] - pl.Series([*truth.values(), *mu["a"], *mu["b"]], dtype=pl.Float64)
    assert (gap / tidy["std_error"]).abs().max() < 3.5
    assert tidy["std_error"].max() < 0.05
