"""The events that each term accounts for. Errors by cluster are in `test_units`."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import daily as by_hand


def test_ten_rows_in_fractions():
    # The unexposed have chances 1/3 and 2/3, and the two exposed 1/6 and 1/3 more. The summed
    # residuals are (1, 0, −1) and (1/2, −1/2); they move the exposed's events by −2/3 and 1 each.
    y = [1, 0, 0, 1, 0, 1, 1, 0, 1, 1]
    table = pl.DataFrame(
        {"id": [*range(5)] * 2, "time": [1] * 5 + [2] * 5, "x": [0, 0, 0, 1, 1] * 2, "y": y}
    )
    ours = table.recur.additive("y ~ x").attribution()
    assert ours.columns[:3] == ["term", "events", "share"]
    assert_allclose(ours["events", "share"], [[5, 5 / 6], [1, 1 / 6]])
    assert_allclose(ours["std_error"] ** 2, [2 * 25 / 9, 2 * 4 / 9 + 2 / 4])


@pytest.mark.parametrize("intercept", [True, False])
def test_events_are_each_terms_part_of_the_fitted_chances(intercept):
    table = by_hand.diary().with_columns(x=pl.col("x") + 500.5)
    days = list(by_hand.days(table, ["a", "x"], [["r", "s"]], "w", intercept))
    expected = sum((day.w @ day.x) * (day.gain() @ day.y) for day in days)
    formula = f"y ~ {int(intercept)} + a + x + dynamic(r, s)"
    ours = table.recur.additive(formula, weights="w").attribution()
    assert_allclose(ours["events"], expected, rtol=1e-7, atol=1e-7)
    assert_allclose(ours["share"].sum(), 1)


def test_a_covariates_scale_changes_nothing_and_skipped_days_do_not_count():
    table = by_hand.diary(40, 30).with_columns(x=pl.col("x").abs() * (pl.col("time") > 1))
    ours, scaled = (
        table.with_columns(pl.col("x") * scale).recur.additive("y ~ x").attribution()
        for scale in (1, 1e6)
    )
    assert_allclose(ours.drop("term"), scaled.drop("term"))
    assert ours["events"].sum() == pytest.approx(table.filter(pl.col("time") > 1)["y"].sum())


def test_without_events_there_are_no_shares():
    with pytest.warns(pr.RecurWarning, match="no row at risk has an event"):
        ours = by_hand.diary().with_columns(y=0).recur.additive("y ~ a").attribution()
    assert np.array_equal(ours["events"], [0, 0])
    assert ours["share"].is_null().all()


def test_the_chart_holds_the_table():
    fit = by_hand.diary().recur.additive("y ~ a + g")
    drawn = pl.read_json(fit.plot.attribution("g", se="jackknife").data.values.encode())
    columns = ["events", "share", "conf_low", "conf_high"]
    assert_allclose(drawn[columns], fit.attribution("jackknife")[2:][columns])
