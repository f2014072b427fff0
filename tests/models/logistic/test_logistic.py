import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import polars_recur as pr
from tests.by_hand import daily as by_hand
from tests.data import reference
from tests.models.daily.shapes import assert_same, wide

MIGRAINE = "headache ~ age + airq + sex"


def _theirs(key, column):
    return np.array([day[column] for day in reference("migraine")[key]], dtype=float)


@pytest.fixture(scope="module")
def early(migraine):
    return migraine.filter(pl.col("time").is_between(-8, 28))


@pytest.mark.parametrize(("weights", "key"), [(None, "glm"), ("w", "glm_weighted")])
def test_daily_coefficients_equal_glm(early, weights, key):
    fit = early.logistic(MIGRAINE, weights=weights)
    ours, theirs = wide(fit.coefficients(), "estimate"), _theirs(key, "estimate")
    finite = _theirs(key, "std_error") < 1e3
    assert (~np.isnan(ours) == finite).all()
    assert_allclose(ours[finite], theirs[finite], rtol=0, atol=1e-6)
    assert fit.converged
    assert fit.loglik == pytest.approx(_theirs(key, "loglik").sum(), abs=1e-6)
    if not weights:
        errors = wide(fit.coefficients(), "std_error")
        assert_allclose(errors[finite], _theirs(key, "std_error")[finite], rtol=1e-6)


@pytest.mark.parametrize(("weights", "key"), [(None, "firth"), ("w", "firth_weighted")])
def test_firth_slopes_equal_brglm2_and_residuals_sum_to_zero(early, weights, key):
    fit = early.logistic(MIGRAINE, weights=weights, firth=True)
    ours = fit.coefficients()
    assert_allclose(
        wide(ours, "estimate")[:, 1:], _theirs(key, "estimate")[:, 1:], rtol=0, atol=1e-6
    )
    if not weights:
        assert_allclose(wide(ours, "std_error"), _theirs(key, "std_error"), rtol=1e-6)
    residuals = fit.residuals().with_columns(
        pl.col("residual") * (early.collect()["w"] if weights else 1)
    )
    assert_allclose(residuals.group_by("time").agg(pl.sum("residual"))["residual"], 0, atol=1e-7)


def test_the_average_equals_one_fit_with_an_intercept_a_day(early):
    fit, theirs = early.logistic(MIGRAINE), reference("migraine")["common"]
    assert_allclose(fit.tidy()["estimate"][1:], theirs["estimate"], atol=1e-6)
    for se in ("model", "robust"):
        assert_allclose(fit.tidy(se)["std_error"][1:], theirs[se], rtol=1e-5)
    assert fit.wald("age")["statistic"][0] == pytest.approx(fit.tidy()["statistic"][1] ** 2)


def test_with_many_events_the_average_is_that_of_the_daily_estimates():
    fit = by_hand.diary(3000, 6).recur.logistic("y ~ a + x + dynamic(r)")
    estimate, precision = (
        wide(fit.coefficients(), "estimate"),
        wide(fit.coefficients(), "std_error") ** -2,
    )
    tidy = fit.tidy("model")
    assert_allclose(tidy["estimate"], (estimate * precision).sum(0) / precision.sum(0), atol=2e-3)
    assert_allclose(tidy["std_error"], precision.sum(0) ** -0.5, rtol=0.01)


def test_the_average_intercept_is_the_log_odds_of_the_mean_chance():
    table = by_hand.diary(30, 40, base=0.04)
    tidy, mean = table.recur.logistic("y ~ 1").tidy(), table["y"].mean()
    residuals = table.select("id", e=pl.col("y") - pl.mean("y").over("time")).group_by("id").sum()
    error = np.sqrt((residuals["e"] ** 2).sum()) / len(table) / (mean * (1 - mean))
    assert_allclose(tidy.row(0)[1:3], [logit(mean), error], rtol=1e-7)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize(("seed", "base"), [(0, 0.05), (1, 0.1), (2, 0.7)])
def test_infinite_coefficients_are_those_that_a_linear_program_finds(seed, base, dynamic):
    table = by_hand.diary(24, 14, seed, base).with_columns(b=pl.col("s") > 1, r=pl.col("r").clip(1))
    fit = table.recur.logistic("y ~ a + b + " + ("dynamic(r)" if dynamic else "r"))
    days = list(
        by_hand.days(table, ["a", "b"], [["r"]])
        if dynamic
        else by_hand.days(table, ["a", "b", "r"])
    )
    finite = np.array([[by_hand.is_finite(day, j) for j in range(4)] for day in days])
    coefficients = fit.coefficients()
    assert fit.converged
    assert not finite.all()
    assert (~np.isnan(wide(coefficients, "estimate")) == finite).all()
    assert (
        coefficients["estimate"]
        .is_null()
        .equals(coefficients["reason"].str.starts_with("separation").is_not_null())
    )
    assert len(fit.skipped) == (~finite).sum()


def test_separated_days_keep_their_limiting_chances():
    y = [0, 0, 0, 0, 0, 0] + [1, 0, 0, 0, 0, 0] + [1] * 6 + [1, 0, 0, 1, 1, 0]
    table = pl.DataFrame(
        {"id": [*range(6)] * 4, "time": np.repeat(range(4), 6), "x": [0, 0, 0, 1, 1, 1] * 4, "y": y}
    )
    fit = table.recur.logistic("y ~ x")
    chances = np.repeat([0, 0, 1 / 3, 0, 1, 1, 1 / 3, 2 / 3], 3)
    assert_allclose(fit.residuals()["fitted"], chances, rtol=1e-7)
    assert fit.skipped.select("time", "term", "reason").rows() == [
        (0, "Intercept", "separation: no events"),
        (0, "x", "separation: no events"),
        (1, "x", "separation"),
        (2, "Intercept", "separation: only events"),
        (2, "x", "separation: only events"),
    ]
    assert fit.coefficients()["estimate"][2] == pytest.approx(logit(1 / 3))
    firth = table.recur.logistic("y ~ x", firth=True).coefficients()
    assert firth["estimate"].is_null().to_list() == [True, False, False, False] * 2
    assert firth["estimate"][3] == pytest.approx(np.log(0.5 / 3.5) - np.log(1.5 / 2.5))


def test_an_outlier_is_not_taken_for_separation():
    table = by_hand.diary(80, 4).with_columns(x=pl.col("x") + pl.col("y"))
    outliers = pl.DataFrame({"id": 99, "time": [1, 2, 3, 4], "y": 0, "x": -1e5})
    with_them = pl.concat([table, outliers], how="diagonal_relaxed").recur.logistic("y ~ x")
    assert_same(with_them.coefficients(), table.recur.logistic("y ~ x").coefficients(), 1e-6)


def test_a_term_separated_over_all_days_has_no_average():
    fit = (
        by_hand.diary().with_columns(y=pl.col("y") * (1 - pl.col("a"))).recur.logistic("y ~ a + x")
    )
    with pytest.warns(pr.RecurWarning, match="`a` has no finite average"):
        assert fit.tidy()["estimate"].is_null().to_list() == [False, True, False]
    assert "CAUTION" in repr(fit)
    assert fit.smoothed(bandwidth=3).filter(term="a")["estimate"].is_null().all()


def test_dynamic_terms_are_least_squares_residuals():
    table = by_hand.diary(120, 5)
    expected = [
        by_hand.logistic_chance(d)[1] for d in by_hand.days(table, ["a"], [["r", "s"]], "w")
    ]
    fit = table.recur.logistic("y ~ a + dynamic(r, s)", weights="w")
    assert_allclose(wide(fit.coefficients(), "estimate"), expected, atol=1e-7)


@pytest.mark.parametrize("formula", ["y ~ a + x + dynamic(r)", "y ~ 0 + g + x", "y ~ 0 + x"])
def test_the_smoothed_curve_runs_from_the_daily_fits_to_the_average(formula):
    fit = by_hand.diary(200, 6).recur.logistic(formula, weights="w")
    daily, narrow = fit.coefficients(), fit.smoothed(bandwidth=0)
    assert_allclose(narrow["estimate"], daily["estimate"], atol=1e-3)
    assert_allclose(narrow["std_error"], daily["std_error"], rtol=1e-3)
    widest = fit.smoothed(bandwidth=10**6).filter(time=3).drop("time")
    assert_same(widest, fit.tidy("model"), 1e-6)


def test_the_smoothed_curve_follows_a_changing_effect_with_rare_events():
    rng, (who, time) = np.random.default_rng(0), np.divmod(np.arange(1500 * 200), 200)
    x = who % 5 == 0
    y = rng.random(len(who)) < expit(-5.5 + x * np.where(time < 100, 0, 2))
    fit = pl.DataFrame({"id": who, "time": time, "x": x, "y": y}).recur.logistic("y ~ x")
    curve = fit.smoothed(bandwidth=45).filter(pl.col("time").is_in([50, 150]), term="x")
    assert (abs(curve["estimate"] - np.array([0, 2])) < 3 * curve["std_error"]).all()


@pytest.mark.parametrize("firth", [False, True])
def test_blocks_order_scale_and_origin_change_nothing(firth):
    table = by_hand.diary(60, 6).with_columns((pl.col("x") * 64).round() / 64)
    plain = table.recur.logistic("y ~ a + x", firth=firth)
    moved = table.reverse().with_columns(x=pl.col("x") * 1024 + 1e9).lazy()
    other = moved.recur.logistic("y ~ a + x", firth=firth, block_rows=70)
    for result in ("coefficients", "tidy"):
        ours, expected = (
            getattr(fit, result)().filter(pl.col("term") != "Intercept") for fit in (other, plain)
        )
        assert_allclose(ours["statistic"], expected["statistic"], atol=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_weights_changes_nothing(scale):
    table = by_hand.diary(30, base=0.1)
    plain, scaled = (
        t.recur.logistic("y ~ a + x", weights="w")
        for t in (table, table.with_columns(pl.col("w") * scale))
    )
    assert_same(scaled.coefficients(), plain.coefficients(), 1e-6)
    assert_same(scaled.tidy(), plain.tidy(), 1e-6)
