"""The tests and curves of terms that have several columns."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.interpolate import CubicSpline

import polars_recur as pr
from tests.data import real, reference

R = reference("curves")
LAGS = np.arange(1, 11)


def diary(n=300, days=60):
    """An event raises the probability of the next by 0.3 / lag², for ten days."""
    rng, y = np.random.default_rng(5), np.zeros((n, days + 10), dtype=np.int8)
    for t in range(10, days + 10):
        y[:, t] = rng.random(n) < 0.05 + y[:, t - LAGS] @ (0.3 / LAGS**2)
    subject, time = np.divmod(np.arange(n * days), days)
    columns = {"id": subject, "time": time, "y": y[:, 10:].ravel()}
    return pl.DataFrame({**columns, "x": rng.gamma(2, size=n)[subject], "arm": subject % 2})


DIARY = diary()
LAGGED = pr.Panel(DIARY).lag("y", LAGS.tolist(), fill=0)


def test_curves_and_tests_are_those_of_coxph_with_ns():
    table = pr.Intervals(real("survival", "cgd"), start="tstart", stop="tstop")
    fit = table.proportional("status ~ treat * spline(age, df=3)")
    curves = fit.curve("age", at=R["ages"], reference=12)
    for arm, expected in R["curves"].items():
        own = curves.filter(group=arm)
        assert_allclose(own["estimate"], expected["estimate"], rtol=1e-6)
        assert_allclose(own["std_error"], expected["std_error"], rtol=1e-6)
        assert_allclose(own["ratio"], np.exp(expected["estimate"]), rtol=1e-6)
        assert_frame_equal(fit.curve(at=R["ages"], reference=12, given={"treat": arm}), own)
    tests = fit.test_terms()
    assert tests["df"].to_list() == [1, 3, 3]
    assert_allclose(tests["statistic"][1:], R["wald"], rtol=1e-6)


@pytest.mark.parametrize(("df", "first"), [(1, 1), (2, 1), (4, 1), (3, 4)])
def test_a_spline_over_lags_is_least_squares_on_smoothed_lags(df, first):
    lags, rows = LAGS[first - 1 :], LAGGED.collect()
    knots = np.linspace(np.log(first), np.log(10), max(df, 2))
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(np.log(lags))
    basis = basis.sum(1, keepdims=True) if df == 1 else basis
    x = np.c_[np.ones(len(rows)), rows[[f"y_lag{k}" for k in lags]].to_numpy() @ basis]
    expected = basis @ np.linalg.lstsq(x, rows["y"].to_numpy())[0][1:]
    fit = LAGGED.gee(f"y ~ lag_spline(y, 10, {df}, first={first})", family="gaussian")
    assert fit.curve()["value"].to_list() == lags.tolist()
    assert_allclose(fit.curve("y")["estimate"], expected, rtol=1e-7)


def test_an_additive_curve_over_lags_is_a_days_difference_in_probability():
    curve = LAGGED.additive("y ~ const(lag_spline(y, 10))").curve()
    assert (abs(curve["estimate"] - 0.3 / LAGS**2) < 3 * curve["std_error"]).all()
    assert curve["std_error"].max() < 0.02
    assert "ratio" not in curve.columns


def test_absent_lags_are_named_with_their_remedy():
    with pytest.raises(pr.DataError, match="add lags 11 to 28 of `y` first, with `lag`; fill=0"):
        LAGGED.additive("y ~ lag_spline(y, 28)")


@pytest.mark.parametrize("se", ["robust", "conditional", "jackknife"])
def test_an_additive_contrast_is_the_coefficient_of_a_recoded_model(se):
    panel = pr.Panel(DIARY.with_columns(g=pl.col("id") % 3)).rate("y").filter(pl.col("time") > 3)
    fit, other = (panel.additive(f"y ~ C(g, ref={ref}) + dynamic(y_rate)") for ref in (0, 1))
    found = fit.contrast({"C(g, ref=0)[T.2]": 1, "C(g, ref=0)[T.1]": -1}, se=se)
    assert_frame_equal(found.drop("term"), other.tidy(se)[2].drop("term"))
    assert_allclose(np.diag(fit.vcov(se)), fit.tidy(se)["std_error"] ** 2)
    assert_allclose(fit.test_terms(se)["statistic"], other.test_terms(se)["statistic"])


def test_a_curve_is_the_difference_of_two_predictions():
    fit = pr.Panel(DIARY).gee("y ~ spline(log(x), df=2) * arm", link="log")
    curves = fit.curve("x", at=[-1, 1], reference=0, given={"arm": [0, 1]})
    new = pl.DataFrame({"x": np.exp([-1, 1, 0] * 2), "arm": [0, 0, 0, 1, 1, 1]})
    risk = fit.predict(new).to_numpy().reshape(2, 3)
    assert curves["group"].to_list() == ["0", "0", "1", "1"]
    assert_allclose(curves["ratio"], (risk[:, :2] / risk[:, 2:]).ravel())
    with pytest.raises(pr.RecurError, match="interacts with `arm`; say at which values"):
        fit.curve()


def test_by_default_a_spline_runs_over_the_data_and_is_0_at_the_median():
    curve = pr.Panel(DIARY).negative_binomial("y ~ spline(x)").curve()
    assert_allclose(curve["value"][[0, -1]], [DIARY["x"].min(), DIARY["x"].max()])
    assert_allclose(curve.filter(ratio=1)["value"], [DIARY["x"].median()])


def test_a_season_peaks_on_its_day_of_the_year():
    days = [date(2021, 1, 1) + timedelta(k) for k in range(730)]
    wave = np.cos(2 * np.pi * (np.arange(730) - 99) / 365.2425)
    table = pl.DataFrame({"id": np.arange(730) % 50, "time": days, "y": wave + np.arange(730) % 2})
    with pytest.warns(pr.RecurWarning):  # of the spacing
        curve = table.recur.gee("y ~ season(time, 1)", family="gaussian").curve()
    assert curve.top_k(1, by="estimate")["value"].item() == 100
    assert curve["estimate"].max() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "has no curve"),
        ("y ~ spline(x) + const(lag_spline(y, 5, 2))", {}, "name one"),
        ("y ~ spline(x)", {"term": "z"}, "no curve of `z`"),
        ("y ~ spline(x)", {"at": ["a"]}, "finite numbers"),
        ("y ~ spline(x)", {"at": range(10**9)}, "1 to 10,000"),
        ("y ~ spline(x)", {"given": {"arm": 1}}, "does not interact"),
        ("y ~ spline(x) * C(arm)", {"given": {"arm": 2}}, "the levels of"),
        ("y ~ spline(x)", {"se": "model"}, "no covariances"),
        ("y ~ dynamic(spline(x))", {}, "out of `dynamic`"),
        ("y ~ const(lag_spline(y, 5, 2))", {"at": 6}, "lags 1 to 5 only"),
        ("y ~ const(lag_spline(y, 5, 2))", {"reference": 2}, "against no event"),
        ("y ~ lag_spline(y, 3)", {}, "`df`"),
        ("y ~ lag_spline(log(x), 9)", {}, "needs a column"),
    ],
)
def test_what_has_no_curve_is_refused(formula, options, message):
    with pytest.raises(pr.RecurError, match=message):
        LAGGED.additive(formula).curve(**options)


def test_a_monitor_keeps_the_knots_of_its_first_rows(tmp_path):
    table = DIARY.with_columns(pl.col("x") + pl.col("time") / 10)
    first, later = table.filter(pl.col("time") < 30), table.filter(pl.col("time") >= 30)
    pr.Panel(first).monitor(tmp_path / "s", "y ~ spline(x, df=2)").close()
    with pr.Monitor.open(tmp_path / "s") as monitor:
        monitor.update(later)
        kept, refitted = monitor.coefficients(), monitor.fit().tidy()
    knots = np.quantile(first["x"], [0, 0.5, 1]).tolist()
    expected = pr.Panel(table).additive(f"y ~ spline(x, knots={knots})").tidy()["estimate"]
    assert_allclose(refitted["estimate"], expected, rtol=1e-7)
    assert_allclose(
        kept.group_by("term", maintain_order=True).sum()["estimate"], expected, rtol=1e-7
    )
