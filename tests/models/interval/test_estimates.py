import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import polars_recur as pr
from tests.by_hand import interval as by_hand
from tests.data import real, reference


def fitted(table, formula="event ~ x + arm", **options):
    return pr.Panel(table).interval_logistic(formula, **options)


def estimate(fit):
    return fit.tidy()["estimate"].to_numpy()


def liver():
    table = real("survival", "pbcseq").with_columns(time=(pl.col("day") / 365.25).round())
    table = table.unique(["id", "time"], keep="first", maintain_order=True).drop_nulls("spiders")
    return table.filter(pl.col("time").min().over("id") == 0)


def test_equals_glm_when_no_visit_is_missed():
    unbroken = liver().filter(pl.col("time") == pl.int_range(pl.len()).over("id"))
    fit = fitted(unbroken, "spiders ~ log(bili) + albumin * C(sex, ref='m') + time")
    glm = reference("interval")["glm"]
    assert_allclose(estimate(fit), glm["estimate"], rtol=1e-7)
    assert_allclose(fit.vcov(), glm["vcov"], rtol=1e-6)
    assert fit.loglik == pytest.approx(glm["loglik"], abs=1e-9)


def test_equals_optim_on_real_missed_visits():
    fit, direct = fitted(liver(), "spiders ~ albumin + trt + time"), reference("interval")["optim"]
    assert fit.event_probabilities()["id"].is_duplicated().any()
    assert_allclose(estimate(fit), direct["estimate"], atol=1e-6)
    assert_allclose(fit.vcov(), direct["vcov"], atol=1e-6)
    assert fit.loglik == pytest.approx(direct["loglik"], abs=1e-9)


@pytest.mark.parametrize("ridge", [0.0, 25.0])
def test_equals_direct_maximisation_and_the_numerical_hessian(visits, ridge):
    subjects = by_hand.completed(visits, ["x", "arm"])
    spread = np.std([x for rows, _ in subjects.values() for _, x in rows], axis=0)

    def loss(beta):
        return ridge / 2 * ((beta * spread) ** 2).sum() - by_hand.loglik(subjects, beta)

    fit = fitted(visits, ridge=ridge)
    assert fit.converged
    assert fit.n_subjects == len(subjects)
    direct = optimize.minimize(loss, [-1.0, 0.5, 0.5], method="Nelder-Mead", tol=1e-8)
    assert_allclose(estimate(fit), direct.x, atol=1e-6)
    assert_allclose(np.linalg.inv(fit.vcov()), by_hand.hessian(loss, estimate(fit)), rtol=1e-5)
    assert fit.loglik == pytest.approx(by_hand.loglik(subjects, estimate(fit)), abs=1e-9)


def test_event_probabilities_follow_bayes_rule(visits):
    fit, expected = fitted(visits), []
    for id, (rows, last_clear) in sorted(by_hand.completed(visits, ["x", "arm"]).items()):
        first, _ = by_hand.chances(rows, estimate(fit))
        window = {time: chance for time, chance in first.items() if time > last_clear}
        expected += [(id, time, chance / sum(window.values())) for time, chance in window.items()]
    assert_allclose(fit.event_probabilities().to_numpy(), expected, rtol=1e-10)


def test_a_case_in_exact_fractions():
    # The likelihood q^3 (1 - q^2) has its maximum at q^2 = 3/5.
    table = pl.DataFrame({"id": [1, 1, 2, 2], "time": [1, 3, 1, 2], "event": [0, 1, 0, 0]})
    fit, q = fitted(table, "event ~ 1"), math.sqrt(3 / 5)
    assert estimate(fit) == pytest.approx([math.log((1 - q) / q)])
    assert fit.event_probabilities()["probability"].to_list() == pytest.approx(
        [1 / (1 + q), q / (1 + q)]
    )
    hazard = fit.hazard()
    assert hazard["at_risk"].to_list() == pytest.approx([2, 2, q / (1 + q)])
    assert hazard["observed"].to_list() == pytest.approx([0, 0.5 / (1 + q), 1])
    assert hazard["fitted"].to_list() == pytest.approx([1 - q] * 3)


def test_a_window_of_thousands_of_visits(visits):
    far = pl.DataFrame({"id": -1, "time": [1, 3000], "event": [0, 1], "x": 0.0, "arm": 0})
    with pytest.warns(pr.RecurWarning, match="`time` is 3000 for subject -1"):
        fit = fitted(pl.concat([visits, far], how="vertical_relaxed"))
    assert "3000" in fit.cautions[0]
    # An event somewhere in so long a window is certain, so only the first visit tells anything.
    first_only = fitted(pl.concat([visits, far.head(1)], how="vertical_relaxed"))
    assert_allclose(estimate(fit), estimate(first_only), rtol=1e-8)
    assert_allclose(fit.vcov(), first_only.vcov(), rtol=1e-8)


def test_late_entry_and_dropout_do_not_bias_the_hazard():
    rng = np.random.default_rng(0)
    n, m, chance = 20_000, 5, 0.2
    time = np.tile(np.arange(m), n)
    event = time >= np.repeat(rng.geometric(chance, n) - 1, m)
    table = pl.DataFrame({"id": np.repeat(np.arange(n), m), "time": time, "event": event})
    row = fitted(table.filter(rng.random(n * m) < 0.5), "event ~ 1").tidy().row(0, named=True)
    assert abs(row["estimate"] - math.log(chance / (1 - chance))) < 3 * row["std_error"] < 0.05


def test_time_before_a_covariate_is_measured_is_not_at_risk():
    # Only those who reach visit 4 have a value, so their first three visits hold no events.
    table = pr.simulate.screening(censored=0)
    late = pl.col("time") >= 4
    fit = fitted(table.with_columns(pl.when(late).then("x1")), "event ~ x1")
    from_then = table.filter(late)
    assert_allclose(estimate(fit), estimate(fitted(from_then, "event ~ x1")), rtol=1e-9)
    assert f"{3 * from_then['id'].n_unique()} rows with null covariates" in repr(fit)


def test_a_baseline_visit_is_not_at_risk():
    table = pr.simulate.screening(400, censored=0, effects={"Intercept": -1.0, "x1": 0.0})
    enrolled = table.filter(time=1).with_columns(time=0, event=pl.lit(0, pl.Int8))
    with_enrolment = pl.concat([enrolled, table])
    fit = fitted(with_enrolment, "event ~ x2", baseline=True)
    assert_allclose(estimate(fit), estimate(fitted(table, "event ~ x2")), rtol=1e-9)
    with pytest.warns(pr.RecurWarning, match="baseline=True"):
        fitted(with_enrolment, "event ~ x2")


def test_wald_tests_and_odds_ratios(visits):
    fit = fitted(visits)
    away = estimate(fit)[1:] - [0.8, -0.5]
    statistic = away @ np.linalg.solve(fit.vcov()[1:, 1:], away)
    assert fit.wald_at({"arm": -0.5, "x": 0.8}).row(0) == pytest.approx(
        (statistic, 2, stats.chi2.sf(statistic, 2))
    )
    assert fit.wald("x", "arm").equals(fit.wald_at({"x": 0, "arm": 0}))
    logs = fit.tidy(level=0.9).select("estimate", "conf_low", "conf_high").to_numpy()
    assert_allclose(fit.odds_ratios(level=0.9)[:, 1:4].to_numpy(), np.exp(logs))


def test_ridge_shares_an_effect_between_copies(visits):
    # Two copies with half of the effect each pay half of the penalty.
    twice = fitted(visits.with_columns(copy=10 * pl.col("x")), "event ~ x + copy", ridge=8.0)
    intercept, slope = estimate(fitted(visits, "event ~ x", ridge=4.0))
    assert_allclose(estimate(twice), [intercept, slope / 2, slope / 20], rtol=1e-7)
