from datetime import date, timedelta
from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_recur as pr
from tests.by_hand import marginal as by_hand
from tests.data import real, reference

R = reference("marginal")
FORMULAS = {"additive": "y ~ arm + z", "proportional": "y ~ arm * z"}


def diary(*, changing=False):
    """150 subjects in 15 sites. Those with a high `z` leave early, and some enter late."""
    rng = np.random.default_rng(3)
    subject, time = np.divmod(np.arange(150 * 5), 5)
    arm, z = subject % 2, rng.normal(size=150)[subject]
    seen = (time < 5 - 2 * (z > 0.5)) & (time >= (subject % 7 == 0))
    z = z + changing * rng.normal(size=len(z))
    columns = {
        "id": subject,
        "time": time + 1,
        "site": subject // 10,
        "arm": arm,
        "z": z,
        "stratum": (subject % 3 == 0) ^ (changing & (time > 2)),
        "w": rng.uniform(0.5, 2, len(z)),
        "y": 1 * (rng.random(len(z)) < 0.3 + 0.1 * arm + 0.08 * z),
    }
    return pl.DataFrame(columns).filter(seen)


def fitted(model, table, **keys):
    options = {"strata": "stratum", "ties": "breslow"} if model == "proportional" else {}
    return getattr(pr.Panel(table, **keys), model)(FORMULAS[model], weights="w", **options)


def cgd(**keys):
    rows = real("survival", "cgd")
    return pr.Intervals(rows, start="tstart", stop="tstop", **keys)


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("model", FORMULAS)
def test_mean_counts_and_errors_are_those_of_a_plain_loop(model, changing):
    table = diary(changing=changing)
    estimate = partial(getattr(by_hand, model), table, until=4, at_risk=changing)
    site, weight = table["site"].to_numpy(), table["w"].to_numpy()
    fit = fitted(model, table, cluster="site", block_rows=100)
    found = fit.standardize("arm", at=4)
    assert found["measure"].to_list() == ["mean", "mean", "difference", "ratio"]
    assert_allclose(found["estimate"], by_hand.contrasts(estimate(weight)), rtol=1e-8)
    assert_allclose(found["std_error"], by_hand.robust_errors(estimate, site, weight), rtol=1e-5)
    jackknife = fit.standardize("arm", at=4, se="jackknife")["std_error"]
    if model == "additive":  # a unit moves the covariates' means and the fit one after the other
        assert_allclose(jackknife, by_hand.jackknife_errors(estimate, site, weight), rtol=0.03)
    else:
        one_step = by_hand.proportional_jackknife_errors(table, site, weight, 4, changing)
        assert_allclose(jackknife, one_step, rtol=1e-5)


def test_mean_counts_are_the_mean_of_survfit():
    fit = cgd().proportional("status ~ treat * age + sex")
    means = fit.standardize("treat", at=[100, 300]).filter(measure="mean")
    assert means["time"].to_list() == [100, 100, 300, 300]
    assert_allclose(means["estimate"], R["mean_counts"], rtol=1e-7)


@pytest.mark.parametrize("unit", ["id", "center"])
def test_rates_are_those_of_glm_nb_and_sandwich(unit):
    fit = cgd(cluster=unit, block_rows=50).negative_binomial("status ~ treat * age")
    found = fit.standardize("treat", units_per_year=365)
    assert_allclose(found["estimate"][:2] / 365, R["rates"], rtol=1e-5)
    assert_allclose(found["std_error"][:3] / 365, R["rate_errors"][unit], rtol=1e-5)


@pytest.mark.parametrize("se", ["robust", "jackknife"])
@pytest.mark.parametrize("model", ["proportional", "negative_binomial"])
def test_without_other_covariates_the_ratio_is_the_rate_ratio(model, se):
    fit = getattr(cgd(cluster="center"), model)("status ~ treat")
    ratio = fit.standardize("treat", se=se).filter(measure="ratio")
    own = fit.rate_ratios(se=se)[-1]
    limits = ["conf_low", "conf_high", "p_value"]
    assert_allclose(ratio[["estimate", *limits]], own[["rate_ratio", *limits]], rtol=1e-7)


def test_with_death_the_means_are_the_fitted_mean_counts():
    is_last = pl.col("time") == pl.col("time").max().over("id")
    table = diary().filter(pl.col("id") % 7 > 0).with_columns(died=is_last & (pl.col("time") < 5))
    table = table.with_columns(pl.col("died") & (pl.col("id") % 3 > 0))
    fit = pr.Panel(table).proportional("y ~ arm", terminal="died")
    own = fit.mean_count(pl.DataFrame({"arm": [0, 1]}), at=5)
    limits = ["std_error", "conf_low", "conf_high"]
    assert_allclose(fit.standardize("arm")[:2][["estimate", *limits]], own[["mean_count", *limits]])
    changing = pr.Panel(table).proportional("y ~ arm + w", terminal="died")
    with pytest.raises(pr.RecurError, match="`w` changes within subjects"):
        changing.standardize("arm")


@pytest.mark.parametrize("se", ["robust", "jackknife"])
@pytest.mark.parametrize("formula", ["y ~ arm + dynamic(y_rate)", "y ~ const(arm) + z"])
def test_an_additive_difference_is_the_total_effect(formula, se):
    fit = pr.Panel(diary(), cluster="site").rate("y").additive(formula, singular="drop")
    difference = fit.standardize("arm", se=se).filter(measure="difference")
    columns = ["estimate", "std_error", "conf_low", "p_value"]
    assert_allclose(difference[columns], fit.tidy(se).filter(term="arm")[columns], rtol=1e-8)


@pytest.mark.parametrize("model", FORMULAS)
def test_times_are_the_tables_own(model):
    table = diary()
    weeks = [date(2024, 1, 1) + timedelta(weeks=each) for each in range(7)]
    dated = table.with_columns(time=pl.Series(weeks).gather(table["time"])).reverse()
    found = fitted(model, dated, every="1w").standardize("arm", at=[weeks[0], weeks[3], weeks[6]])
    before, during, after = found.partition_by("time")
    assert before["estimate"].to_list() == [0, 0, 0, None]
    assert_frame_equal(
        during.drop("time"), fitted(model, table).standardize("arm", at=3).drop("time")
    )
    assert after["estimate"].null_count() == 4


@pytest.mark.parametrize("model", ["additive", "proportional", "negative_binomial", "gee"])
def test_what_would_not_change_with_the_covariate_is_named(model):
    panel = pr.Panel(diary()).with_columns(both=pl.col("arm") * pl.col("z")).lag("y", fill=0)
    fit = getattr(panel.filter(pl.col("time") > 1), model)
    with pytest.raises(pr.RecurError, match="is made from `arm`"):
        fit("y ~ arm + both").standardize("arm")
    with pytest.warns(pr.RecurWarning, match="y_lag1.* holds the outcome's past"):
        fit("y ~ arm + y_lag1").standardize("arm")


def test_skipped_days_are_said_to_lower_the_mean_counts():
    table = diary().filter((pl.col("time") < 5) | (pl.col("arm") == 1))
    with pytest.warns(pr.RecurWarning):
        fit = pr.Panel(table).additive("y ~ arm")
    fit.standardize("arm", at=4)
    with pytest.warns(pr.RecurWarning, match=f"leave out {table.filter(time=5)['y'].sum()} events"):
        fit.standardize("arm")


def test_what_has_no_marginal_mean_count_is_refused():
    panel = pr.Panel(diary())
    with pytest.raises(pr.RecurError, match="from the last event"):
        panel.proportional("y ~ arm", clock="gap").standardize("arm")
    with pytest.raises(pr.RecurError, match="among the"):
        panel.proportional("y ~ z", strata="arm").standardize("arm")
    with pytest.raises(pr.RecurError, match="take it out of `dynamic`"):
        panel.additive("y ~ arm + dynamic(z)").standardize("z", [0, 1])
    with pytest.raises(pr.RecurError, match="may list 100 times"):
        panel.additive("y ~ arm").standardize("arm", at=range(101))
