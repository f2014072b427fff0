"""The numbers, against R and against a plain loop."""

import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import polars_recur as pr
from tests.by_hand.interval import hessian
from tests.data import real, reference


def errors(fit, se=None):
    return fit.tidy(se)["std_error"]


def assert_equals_r(fit, name, signs=1):
    expected = reference("negative_binomial")[name]
    assert_allclose(fit.tidy()["estimate"].to_numpy() * signs, expected["estimate"], rtol=1e-7)
    assert fit.dispersion == pytest.approx(expected["dispersion"], rel=1e-6)
    assert fit.loglik == pytest.approx(expected["loglik"], rel=1e-10)
    for se in ("model", "robust", "jackknife"):
        assert_allclose(errors(fit, se), expected[se], rtol=1e-6)


def test_cgd_is_glm_nb(cgd):
    fit, expected = (
        pr.Intervals(cgd).negative_binomial("status ~ treat + age"),
        reference("negative_binomial")["cgd"],
    )
    assert_equals_r(fit, "cgd")
    assert errors(fit).equals(errors(fit, "model"))
    statistic = 2 * (expected["loglik"] - expected["poisson_loglik"])
    assert fit.test_dispersion().row(0) == pytest.approx(
        (statistic, 1, stats.chi2.sf(statistic, 1) / 2)
    )
    assert fit.glance().select("n_subjects", "n_rows", "n_events").row(0) == (128, 203, 76)
    assert fit.cautions == []


@pytest.mark.parametrize("block_rows", [None, 12])
def test_cgd_by_centre_is_the_sandwich_of_r(cgd, block_rows):
    table = pr.Intervals(cgd.lazy(), cluster="center", block_rows=block_rows)
    fit, expected = (
        table.negative_binomial("status ~ treat + age"),
        reference("negative_binomial")["cgd"],
    )
    assert_allclose(errors(fit), expected["cluster_robust"], rtol=1e-6)
    assert_allclose(errors(fit, "jackknife"), expected["cluster_jackknife"], rtol=1e-6)
    row = fit.tidy("jackknife").row(1, named=True)
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(abs(row["statistic"]), 12))
    assert fit.n_clusters == 13
    assert 'se="jackknife"' in fit.cautions[0]


def test_weights_of_subjects_are_those_of_glm_nb(cgd):
    table = pr.Intervals(cgd.with_columns(w=1 + pl.col("id") % 3 / 2))
    fit = table.negative_binomial("status ~ treat + age", weights="w")
    assert_equals_r(fit, "cgd_weighted")
    assert errors(fit).equals(errors(fit, "robust"))


def test_bladder_is_glm_nb():
    table = pr.Intervals(real("survival", "bladder2"))
    assert_equals_r(table.negative_binomial("event ~ rx + size + number"), "bladder")


def test_rhdnase_with_dates_is_glm_nb():
    patients = (
        real("survival", "rhDNase")
        .group_by("id", "trt", "fev", pl.col("entry.dt", "end.dt").str.to_date())
        .agg(y=(pl.col("ivstart") > 0).sum())
    )
    table = pr.Intervals(patients, start="entry.dt", stop="end.dt")
    assert_equals_r(table.negative_binomial("y ~ trt + fev"), "rhdnase")


def subject_loglik(rows, point):
    """Each day's count is negative binomial, given the days before it."""
    *beta, dispersion = point
    shape = rate = 1 / dispersion
    total = 0.0
    for row in rows:
        mean, y = math.exp(beta[0] + beta[1] * (row["arm"] == "b") + beta[2] * row["x"]), row["y"]
        ways = math.lgamma(shape + y) - math.lgamma(shape) - math.lgamma(y + 1)
        chance = rate / (rate + mean)
        total += row["w"] * (ways + shape * math.log(chance) + y * math.log(1 - chance))
        shape, rate = shape + y, rate + mean
    return total


def test_changing_covariates_and_weights_maximise_the_likelihood_day_by_day(diary):
    fit = pr.Panel(diary).negative_binomial("y ~ arm + x", weights="w")
    subjects = [own.to_dicts() for own in diary.partition_by("id")]
    point, moves = np.append(fit.tidy()["estimate"], fit.dispersion), 1e-5 * np.eye(4)
    scores = np.array(
        [
            [
                (subject_loglik(rows, point + h) - subject_loglik(rows, point - h)) / 2e-5
                for h in moves
            ]
            for rows in subjects
        ]
    )
    assert_allclose(scores.sum(0), 0, atol=1e-6)
    bread = fit.vcov("model")
    assert_allclose(fit.vcov(), bread @ scores[:, :3].T @ scores[:, :3] @ bread, rtol=1e-6)
    # Observed and expected information differ only by chance.
    observed = -hessian(lambda at: sum(subject_loglik(rows, at) for rows in subjects), point)
    assert_allclose(np.diag(bread), np.diag(np.linalg.inv(observed))[:3], rtol=0.1)


def test_a_dispersion_of_zero_is_the_poisson_fit():
    rows = pl.DataFrame(
        {"id": range(60), "arm": [0] * 30 + [1] * 30, "y": [2, 3, 4] * 10 + [1] * 30}
    )
    fit = pr.Intervals(rows.with_columns(start=0, stop=2)).negative_binomial("y ~ arm")
    assert (fit.dispersion, fit.converged, fit.cautions) == (0, True, [])
    assert_allclose(fit.rate_ratios()["rate_ratio"], [1.5, 1 / 3])
    assert_allclose(errors(fit) ** 2, [1 / 90, 1 / 90 + 1 / 30])
    assert fit.test_dispersion().row(0) == (0, 1, 1)
    assert "this is the Poisson fit" in repr(fit)


def test_an_arm_without_events_has_an_infinite_coefficient_and_a_rate_of_zero(diary):
    quiet = diary.with_columns(pl.col("id") + 100, arm=pl.lit("c"), y=pl.col("y") * 0)
    with pytest.warns(pr.RecurWarning, match=r"'arm\[T.c\]' is infinite"):
        fit = pr.Panel(pl.concat([diary, quiet])).negative_binomial("y ~ arm + x")
    rest = pr.Panel(diary).negative_binomial("y ~ arm + x")
    assert_allclose(fit.tidy().drop_nulls()[:, 1:3], rest.tidy()[:, 1:3], rtol=1e-7)
    assert_allclose(fit.rates("arm")[:2, 4:], rest.rates("arm")[:, 4:], rtol=1e-7)
    assert fit.rates("arm").select("rate", "conf_high").row(2) == (0, None)
    assert fit.predict(quiet.head(1)).item() == 0


def test_rates_are_means_of_predictions_with_delta_errors(cgd):
    fit = pr.Intervals(cgd).negative_binomial("status ~ treat + age")
    table, children = fit.rates("treat", units_per_year=365.25), cgd.unique("id")
    for arm, row in enumerate(table.iter_rows(named=True)):
        x = np.column_stack([np.ones(128), np.full(128, arm), children["age"]])
        each = 365.25 * np.exp(x @ reference("negative_binomial")["cgd"]["estimate"])
        moved = children.with_columns(treat=pl.lit(row["treat"]).cast(pl.Categorical))
        assert_allclose(fit.predict(moved, duration=365.25), each, rtol=1e-6)
        slope, own = each @ x / 128, cgd.filter(treat=row["treat"])
        assert row["rate"] == pytest.approx(each.mean())
        assert row["std_error"] == pytest.approx(np.sqrt(slope @ fit.vcov() @ slope))
        assert row["conf_low"] == pytest.approx(
            row["rate"] / np.exp(1.959964 * row["std_error"] / row["rate"])
        )
        assert (row["subjects"], row["events"]) == (own["id"].n_unique(), own["status"].sum())
        assert row["person_time"] == pytest.approx((own["stop"] - own["start"]).sum() / 365.25)


def test_the_fitted_distribution_is_scipys(cgd):
    fit = pr.Intervals(cgd).negative_binomial("status ~ treat")
    children = cgd.group_by("id", "treat").agg(pl.max("stop"), pl.sum("status"))
    mean, theta = fit.predict(children, duration="stop").to_numpy(), 1 / fit.dispersion
    law = stats.nbinom(theta, theta / (theta + mean))
    assert_allclose(
        fit.distribution()["fitted"], [*(law.pmf(k).sum() for k in range(7)), law.sf(6).sum()]
    )
    assert fit.distribution()["observed"].to_list() == np.bincount(children["status"]).tolist()
