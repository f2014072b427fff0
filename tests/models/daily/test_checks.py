"""Residuals, tests of fit and predictions, for both per-day models."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import daily as by_hand
from tests.data import shared
from tests.models.daily.shapes import assert_same, wide

N, FORMULA = 70, "y ~ a + dynamic(r)"
TABLE = by_hand.diary(N, 20).filter(pl.col("time") != 3)


@pytest.fixture(params=["additive", "logistic"])
def model(request):
    return request.param


@pytest.fixture(params=[None, "w"])
def weights(request):
    return request.param


def _fit(model, weights=None, table=TABLE, **options):
    return getattr(table.recur, model)(FORMULA, weights=weights, **options)


def _days(weights):
    return list(by_hand.days(TABLE, ["a"], [["r"]], weights))


def test_residual_variances_equal_the_full_hat_matrix_form(model, weights):
    days = _days(weights)
    process, variance, _ = by_hand.residual_processes(days, N, model)
    ours = _fit(model, weights).residuals()
    cell = np.searchsorted([day.time for day in days], ours["time"]), ours["id"]
    assert_allclose(ours["martingale"], process[cell], atol=1e-7)
    assert_allclose(ours["variance"], variance[cell], atol=1e-7)
    assert_allclose(ours["standardized"], process[cell] / np.sqrt(variance[cell]), atol=1e-6)


@pytest.mark.parametrize(("t0", "block_rows"), [(1, None), (6, 200)])
def test_diagnostics_and_tests_equal_their_definitions(model, weights, t0, block_rows):
    process, variance, statistics = by_hand.residual_processes(_days(weights), N, model)
    sd = np.array(
        [
            np.std(m[v > 0] / np.sqrt(v[v > 0]), ddof=1)
            for m, v in zip(process, variance, strict=True)
        ]
    )
    covariance = [np.cov(process[t0 - 1], m, ddof=0)[0, 1] for m in process[t0 - 1 :]]
    fit = _fit(model, weights, block_rows=block_rows)
    ours = fit.diagnostics(t0)
    assert ours["time"].to_list() == [1, 2, *range(4, 21)]
    assert_allclose(ours["residual_sd"], sd, atol=1e-7)
    assert_allclose(ours["covariance"], [np.nan] * (t0 - 1) + covariance, atol=1e-7)
    d = np.diff(covariance)
    expected = [d.sum() / np.sqrt(d @ d), *statistics]
    assert fit.test_fit(t0)["test"].to_list() == ["cov", "sdt", "score"]
    assert_allclose(fit.test_fit(t0)["statistic"], expected, atol=1e-6)


def test_a_variance_of_zero_or_less_is_null():
    table = pl.DataFrame({"id": range(9), "time": 1, "x": range(9), "y": [1, 1] + [0] * 7})
    table = table.with_columns(lone=pl.col("id") == 4)
    days = list(by_hand.days(table, ["x", "lone"]))
    with np.errstate(invalid="ignore"):  # one day has no score test
        (variance,) = by_hand.residual_processes(days, 9, "additive")[1]
    assert variance.min() < -0.01
    assert abs(variance[4]) < 1e-15
    ours = table.recur.additive("y ~ x + lone").residuals()
    assert ours["standardized"].is_null().to_list() == (variance < 1e-15).tolist()


def test_residuals_keep_every_input_row_in_its_order(model):
    table = TABLE.sample(fraction=1, shuffle=True, seed=1).with_row_index("row")
    table = table.with_columns(y=pl.when(pl.col("row") % 9 > 0).then("y"), ok=pl.col("row") % 7 > 0)
    ours = _fit(model, table=table.lazy(), at_risk="ok", block_rows=150).residuals()
    assert ours.select("id", "time").equals(table.select("id", "time"))
    assert ours["fitted"].is_null().equals(table["y"].is_null() | ~table["ok"])
    running = pl.col("residual").fill_null(0).cum_sum().over("id", order_by="time")
    assert_allclose(ours["martingale"], ours.select(running)["residual"], atol=1e-12)


def test_residuals_by_group_equal_a_loop(model, weights):
    table = TABLE.with_columns(g=pl.when(pl.col("s") < 2).then("g"))
    influence, expected = np.zeros((4, N)), []
    for day in _days(weights):
        chance, hat = by_hand.linearised(day, model)
        member = (
            np.array(
                [table.filter(time=day.time)["g"].eq_missing(g) for g in ("u", "v", "w", None)]
            )
            * day.w
        )
        influence[:, day.who] += member @ (np.eye(len(hat)) - hat) * (day.y - chance)
        expected.append([member @ day.y, member @ chance, (influence**2).sum(1)])
    observed, fitted, variance = np.moveaxis(expected, 1, 0)
    ours = _fit(model, weights, table, block_rows=300).residuals_by("g").filter(pl.col("time") != 3)
    assert ours["group"][:4].to_list() == ["u", "v", "w", None]
    assert_allclose(wide(ours, "observed"), observed.cumsum(0))
    assert_allclose(wide(ours, "estimate"), (observed - fitted).cumsum(0), atol=1e-6)
    assert_allclose(wide(ours, "std_error") ** 2, variance, rtol=1e-6)


def test_a_group_that_is_a_term_has_no_test(model):
    assert _fit(model).residuals_by("a")["p_value"].is_null().all()
    with pytest.raises(pr.DataError, match="over 50 values"):
        _fit(model).residuals_by("x")


def test_observed_against_fitted_by_history(model):
    fit = _fit(model, "w")
    rows = TABLE.with_columns(fit.residuals()["fitted"])
    events = set(TABLE.filter(y=1).select("id", "time").rows())
    for previous, n_rows, observed, fitted in fit.by_history(lags=3).rows():
        after = [
            all((i, t - k - 1) in events for k in range(previous))
            for i, t in rows["id", "time"].rows()
        ]
        own = rows.filter(after)
        assert n_rows == len(own)
        assert_allclose(
            [observed, fitted], np.average(own["y", "fitted"], weights=own["w"], axis=0)
        )


def test_a_source_that_changed_since_the_fit_is_refused(tmp_path):
    TABLE.write_csv(tmp_path / "diary.csv")
    fit = _fit("additive", table=pl.scan_csv(tmp_path / "diary.csv"))
    TABLE.with_columns(a=1 - pl.col("a")).write_csv(tmp_path / "diary.csv")
    with pytest.raises(pr.DataError, match="has changed since the fit"):
        fit.residuals()


def test_predictions_are_smoothed_chances_within_bounds(model):
    fit, new = (
        _fit(model),
        pl.DataFrame({"time": [3, 20, 22, 23, 5, 5], "a": 1, "r": [1.0, 0, 2, 0, None, 500.0]}),
    )
    days = list(by_hand.days(TABLE, ["a", "r"]))
    expected = []
    for time, a, r in new[:3].rows():
        near = [day for day in days if abs(day.time - time) <= 2]
        if model == "additive":
            chances = [[1, a, r] @ day.gain() @ day.y for day in near]
        else:
            chances = [
                1 / (1 + np.exp(-([1, a, r] @ by_hand.logistic_chance(day)[1]))) for day in near
            ]
        expected.append(
            np.average(chances, weights=[len(d.y) * (1 - (d.time - time) ** 2 / 9) for d in near])
        )
    ours = fit.predict(new, bandwidth=2)
    assert_allclose(ours[:3], expected, atol=1e-7)
    assert ours[3:5].to_list() == [None, None]
    assert 0 <= ours[5] <= 1
    assert_allclose(
        fit.predict(TABLE, bandwidth=0), fit.residuals()["fitted"].clip(0, 1), atol=1e-9
    )


def test_predict_refuses_an_unseen_level():
    with pytest.raises(pr.DataError, match="'z', which the model has not seen"):
        TABLE.recur.additive("y ~ g").predict(pl.DataFrame({"time": [1], "g": ["z"]}))


def test_t0_must_be_a_fitted_day():
    with pytest.raises(pr.RecurError, match="the fit has 19 days"):
        _fit("additive").diagnostics(20)


def test_compare_windows_equals_separate_fits(model):
    panel, formula = pr.Panel(by_hand.diary(N, 30)), "y ~ a + dynamic(y_rate)"
    table = panel.rate("y").compare_windows(
        formula, recent=[2, 5], decay=[0.1, np.inf], model=model
    )
    expected = getattr(panel.rate("y", recent=5, decay=0.1), model)(formula).test_fit()
    assert len(table) == 12
    assert_same(table.filter(recent=5, decay=0.1).drop("recent", "decay"), expected)
    with pytest.raises(pr.RecurError, match="comes from this panel's `rate` or `count`"):
        panel.rate("y").compare_windows("y ~ a", recent=1, decay=1)


def test_history_improves_the_fit_of_a_real_diary(model):
    panel = pr.Panel(shared("mscm.csv", null_values="NA"), time="day").rate("illness")
    panel = panel.lag("illness", fill=0).filter(pl.col("day") > 2)
    fixed, dynamic = (
        getattr(panel, model)(formula).test_fit()["statistic"][2]
        for formula in ("illness ~ 1", "illness ~ dynamic(illness_lag1, illness_rate)")
    )
    assert fixed > 3 * abs(dynamic)
