"""What must not matter, and what is refused."""

from datetime import date, timedelta

import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr

FORMULA = "y ~ arm + x"
TIME = pl.col("time")


def assert_same(fit, other):
    assert (fit.loglik, fit.dispersion) == pytest.approx((other.loglik, other.dispersion), rel=1e-8)
    for se in ("model", "robust", "jackknife"):
        assert_allclose(fit.tidy(se)[:, 1:3], other.tidy(se)[:, 1:3], rtol=1e-7)


@pytest.fixture(scope="module")
def fit(diary):
    return pr.Panel(diary, cluster="site").negative_binomial(FORMULA, weights="w")


def as_intervals(diary):
    return pr.Intervals(diary.with_columns(start=TIME - 1), stop="time", cluster="site")


def as_split_intervals(diary):
    early = diary.with_columns(start=TIME - 1.0, stop=TIME - 0.7, y=0 * pl.col("y"))
    late = diary.with_columns(start=TIME - 0.7, stop=TIME + 0.0)
    return pr.Intervals(pl.concat([late, early]), cluster="site")


def as_dates(diary):
    return pr.Panel(
        diary.with_columns(time=date(2020, 1, 1) + pl.duration(days=TIME)), cluster="site"
    )


def from_disk(diary):
    shuffled = diary.sample(fraction=1, shuffle=True, seed=1)
    return pr.Panel(shuffled.lazy(), cluster="site", block_rows=110)


def with_two_ids(diary):
    return pr.Panel(diary.with_columns(pl.col("id") // 5), id=["site", "id"], cluster="site")


@pytest.mark.parametrize(
    "table", [as_intervals, as_split_intervals, as_dates, from_disk, with_two_ids]
)
def test_the_form_of_the_table_changes_nothing(diary, fit, table):
    other = table(diary).negative_binomial(FORMULA, weights="w")
    assert_same(other, fit)
    per_year = {} if table is as_dates else {"units_per_year": 365.25}
    assert_allclose(
        other.rates("arm", **per_year)[:, 1:],
        fit.rates("arm", units_per_year=365.25)[:, 1:],
        rtol=1e-7,
    )


def test_workers_change_nothing(diary, fit):
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        panel = pr.Panel(diary, cluster="site", block_rows=400, client=client)
        other = panel.negative_binomial(FORMULA, weights="w")
        assert_same(other, fit)
        assert_allclose(other.rates("arm")["rate"], fit.rates("arm")["rate"])


def test_a_step_of_a_week_is_seven_days_at_risk(diary):
    weekly = pr.Panel(diary.with_columns(TIME * 7), every=7).negative_binomial(FORMULA)
    assert_allclose(
        7 * weekly.predict(diary), pr.Panel(diary).negative_binomial(FORMULA).predict(diary)
    )


def test_scale_and_origin_change_nothing(diary, fit):
    moved = diary.with_columns(pl.col("x") * 1e-4 + 300, pl.col("w") * 1e9)
    other = pr.Panel(moved, cluster="site").negative_binomial(FORMULA, weights="w")
    assert_allclose(other.tidy()["statistic"][1:], fit.tidy()["statistic"][1:], rtol=1e-6)


def test_rows_left_out_are_counted_and_are_no_time_at_risk(diary):
    marked = diary.with_columns(open=(TIME != 4) & (pl.col("id") >= 30))
    panel = pr.Panel(pl.concat([marked, marked.tail(3)]), duplicates="last", block_rows=200)
    fit = panel.negative_binomial(FORMULA, at_risk="open")
    assert_same(fit, pr.Panel(marked.filter("open")).negative_binomial(FORMULA))
    assert "3 rows with a repeated subject and time" in repr(fit)


def test_a_redundant_term_is_left_out(diary):
    with pytest.warns(pr.RecurWarning, match="leaves out 'I.2 . x.'"):
        fit = pr.Panel(diary).negative_binomial("y ~ x + I(2 * x)")
    assert_allclose(
        fit.tidy()[:2, 1:], pr.Panel(diary).negative_binomial("y ~ x").tidy()[:, 1:], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (pl.col("y") - 1, "count events, but has -1"),
        (pl.col("y") / 2, "count events, but has 0.5"),
        (pl.col("y") * 0, "no event"),
        (pl.col("y") * 99_999_999, "1,000,000 events at most"),
    ],
)
def test_an_outcome_that_cannot_be_fitted_is_refused(diary, outcome, message):
    with pytest.raises(pr.RecurError, match=message):
        pr.Panel(diary.with_columns(outcome)).negative_binomial(FORMULA)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, _: fit.rates("arms"), "did you mean `arm`"),
        (lambda fit, _: fit.rates("x"), "100 values at most"),
        (lambda fit, _: fit.rates(se="sandwich"), "`se` must be one of"),
        (lambda fit, _: fit.test_dispersion(), "independent subjects"),
        (lambda fit, rows: fit.predict(rows, duration=-1), "`duration` must be"),
        (lambda fit, rows: fit.predict(rows, duration="x"), "cannot be negative"),
        (lambda fit, rows: fit.predict(rows.with_columns(arm=pl.lit("z"))), "has not seen"),
    ],
)
def test_bad_requests_are_refused(diary, fit, call, message):
    with pytest.raises(pr.RecurError, match=message):
        call(fit, diary)


def test_the_report_has_rates_by_arm_and_three_charts(diary, tmp_path):
    table = diary.rename({"arm": "<a.b>"})
    page = (
        pr.Panel(table)
        .negative_binomial("y ~ `<a.b>` + x")
        .report(tmp_path / "nb.html")
        .read_text()
    )
    assert page.count("<svg") == 3
    assert "&lt;a.b&gt;</th>" in page


def test_predict_takes_any_type_of_level_number_and_duration(diary):
    fit, rows = as_dates(diary).negative_binomial(FORMULA), diary.head(20)
    other = rows.with_columns(
        pl.col("arm").cast(pl.Enum(["b", "a"])),
        pl.col("x").cast(pl.Decimal(20, 12)),
        span=timedelta(hours=36),
    )
    for duration in ("span", timedelta(hours=36)):
        assert_allclose(fit.predict(other.lazy(), duration=duration), 1.5 * fit.predict(rows))


@pytest.mark.parametrize(("n_subjects", "weights"), [(30, None), (30, "w"), (50, None), (50, "w")])
def test_a_small_study_is_told_once_to_use_the_jackknife(diary, n_subjects, weights):
    fit = pr.Panel(diary.filter(pl.col("id") < n_subjects)).negative_binomial(
        FORMULA, weights=weights
    )
    assert ['se="jackknife"' in caution for caution in fit.cautions] == [True]
