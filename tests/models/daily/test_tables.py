"""What the per-day models make of a table's ids, times and types, and what they say of it."""

from datetime import date

import duckdb
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import daily as by_hand
from tests.models.daily.shapes import assert_same

TABLE = by_hand.diary(60, 8)
DATE = pl.date(2024, 1, 1) + pl.duration(days="time")


@pytest.fixture(params=["additive", "logistic"])
def model(request):
    return request.param


def test_an_id_of_two_columns_names_residuals_and_their_lines(model):
    homes = TABLE.with_columns(home=pl.col("id") // 3, child=pl.col("id") % 3)
    fit = getattr(pr.Panel(homes, id=["home", "child"], block_rows=100), model)("y ~ a")
    expected = getattr(TABLE.recur, model)("y ~ a").residuals()
    ours = fit.residuals()
    assert ours[:, :3].equals(homes["home", "child", "time"])
    assert_same(ours[:, 2:], expected[:, 1:], 1e-7)
    chart = fit.plot.residuals(subjects=[(2, 1), "3/0"], standardized=False)
    lines = pl.read_json(chart.data.values.encode())
    assert set(lines["subject"]) == {"2/1", "3/0"}
    assert_allclose(
        lines.filter(subject="2/1")["value"], expected.filter(id=7)["martingale"], atol=1e-7
    )


@pytest.mark.parametrize(
    ("name", "time", "every", "noun"),
    [
        ("when", DATE, 1, "day"),
        ("when", pl.date(2024, 1, 1) + pl.duration(weeks="time"), "1w", "week"),
        ("when", pl.date(2024, pl.col("time"), 1), "1mo", "month"),
        ("Week", pl.col("time"), 1, "week"),
        ("day", pl.col("time") * 7, 7, "step"),
        ("when", pl.col("time"), 1, "step"),
    ],
)
def test_a_summary_speaks_in_the_tables_unit_of_time(model, name, time, every, noun):
    panel = pr.Panel(TABLE.with_columns(time.alias(name)), time=name, every=every)
    text = repr(getattr(panel, model)("y ~ a"))
    assert [f"{noun.capitalize()}s", "8", "fitted"] in map(str.split, text.splitlines())
    assert ("day" in text.lower()) == (noun == "day")


def test_glance_counts_events_and_times(model):
    table = TABLE.filter(pl.col("time") != 3).with_columns(home=pl.col("id") // 4)
    row = getattr(pr.Panel(table, cluster="home"), model)("y ~ a").glance().row(0, named=True)
    expected = {"n_subjects": 60, "n_clusters": 15, "n_rows": len(table)}
    expected |= {"n_events": table["y"].sum(), "n_times": 7, "n_times_skipped": 1}
    assert row.items() >= expected.items()
    assert ("loglik" in row, "converged" in row) == (model == "logistic",) * 2


def test_predict_takes_each_type_that_a_fit_takes(model):
    table = TABLE.with_columns(time=DATE, x=pl.col("x").round(1), k=pl.col("id") % 2)
    formula = "y ~ a + x + I(x >= 0.3) + g + C(k)"
    table = pl.concat(
        [table, table.with_columns(pl.col("id") + 100, y=1 - pl.col("y"), a=1)],
        how="vertical_relaxed",
    )
    fit = getattr(table.recur, model)(formula)
    expected, time = fit.predict(table), pl.col("time").cast(pl.Datetime("ms"))
    others = [
        table.with_columns(time, pl.col("x").cast(pl.Float32), pl.col("a", "k").cast(pl.Boolean)),
        table.with_columns(time.dt.replace_time_zone("Asia/Tokyo"), pl.col("k").cast(pl.Float64)),
        table.cast({"x": pl.Decimal(5, 1), "g": pl.Enum(["w", "v", "u"]), "a": pl.UInt8}),
        table.cast({"g": pl.Categorical, "a": pl.Int128, "k": pl.Int8}).lazy(),
        table.to_pandas(),
        duckdb.connect().from_arrow(table.to_arrow()),
    ]
    assert expected.null_count() == 0
    for other in others:
        assert_allclose(fit.predict(other), expected, atol=1e-6)
    assert fit.predict(table[:1].with_columns(time=date(2030, 1, 1))).to_list() == [None]


def test_errors_that_rest_on_the_model_are_cautioned_where_too_small(model):
    def fit(frailty):
        rng, (who, time) = np.random.default_rng(0), np.divmod(np.arange(300 * 30), 30)
        y = rng.random(len(who)) < 0.2 + frailty * rng.choice([-1, 1], 300)[who]
        table = pl.DataFrame({"id": who, "time": time, "y": y, "x": who % 2})
        return getattr(table.recur, model)("y ~ x")

    frail, alike = fit(0.15), fit(0)
    assert frail.cautions == []
    assert "would be too small" in repr(frail)
    frail.tidy("model"), alike.tidy("model")
    assert "the standard errors of `Intercept` and `x` are up to" in frail.cautions[0]
    assert alike.cautions == []
    assert "too small" not in repr(alike)


def test_blocks_without_a_used_row_change_no_error(model):
    table = TABLE.with_columns(site=pl.col("id") // 8, ok=~pl.col("id").is_between(10, 40))
    cut, whole = (
        getattr(pr.Panel(table, cluster="site", block_rows=rows), model)("y ~ x", at_risk="ok")
        for rows in (60, None)
    )
    assert cut.n_clusters == 5
    for se in ("robust", "jackknife"):
        name = "bands" if model == "additive" else "smoothed"
        assert_same(cut.tidy(se), whole.tidy(se), 1e-6)
        assert_same(getattr(cut, name)(se=se), getattr(whole, name)(se=se), 1e-6)


def test_an_additive_fit_with_a_thin_end_is_cautioned():
    table = by_hand.diary(200, 12)
    thin = table.filter((pl.col("time") < 9) | (pl.col("id") < 10))
    assert table.recur.additive("y ~ x").cautions == []
    (caution,) = thin.recur.additive("y ~ x").cautions
    assert "leans on days with few subjects at risk" in caution
    assert thin.recur.additive("y ~ 0 + const(x)").cautions == []
