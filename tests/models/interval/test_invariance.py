from datetime import date

import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_recur as pr

FORMULA = "event ~ x + arm"


def assert_same(fit, other):
    assert_frame_equal(fit.tidy(), other.tidy(), rel_tol=1e-7)
    assert (fit.n_subjects, fit.n_rows) == (other.n_subjects, other.n_rows)


@pytest.mark.parametrize("block_rows", [None, 40])
@pytest.mark.parametrize("lazy", [False, True])
def test_order_and_blocks(visits, block_rows, lazy):
    table = visits.sample(fraction=1, shuffle=True, seed=1)
    table = table.lazy() if lazy else table
    fit = table.recur.interval_logistic(FORMULA, block_rows=block_rows)
    plain = pr.Panel(visits).interval_logistic(FORMULA)
    assert_same(fit, plain)
    assert_frame_equal(fit.event_probabilities(), plain.event_probabilities())
    assert_frame_equal(fit.imputed(), plain.imputed())
    assert repr(fit) == repr(plain)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_types_of_the_keys_and_the_outcome(visits, dtype):
    table = visits.select(
        "x",
        arm=pl.col("arm") == 1,
        who=pl.col("id").cast(pl.String).cast(dtype),
        when=date(2020, 1, 1) + pl.duration(weeks="time"),
        event=pl.col("event").replace_strict({0: "No", 1: "yes"}),
    )
    fit = table.recur.interval_logistic(FORMULA, id="who", time="when", every="1w", block_rows=200)
    assert_same(fit, pr.Panel(visits).interval_logistic(FORMULA))
    assert fit.event_probabilities().schema == {
        "who": table["who"].dtype,
        "when": pl.Date,
        "probability": pl.Float64,
    }


@pytest.mark.parametrize("unobserved", [None, float("nan")])
def test_an_absent_row_is_a_null_row(visits, unobserved):
    grid = pl.DataFrame({"id": range(-1, 150)}).join(pl.DataFrame({"time": range(11)}), how="cross")
    table = grid.join(visits, on=["id", "time"], how="left").with_columns(
        pl.col("event", "x", "arm").cast(pl.Float64).fill_null(pl.lit(unobserved))
    )
    assert repr(table.recur.interval_logistic(FORMULA)) == repr(
        pr.Panel(visits).interval_logistic(FORMULA)
    )


def test_rows_after_the_event_are_ignored(visits):
    later = pl.col("event").cum_sum().cum_sum().over("id") > 1
    spoilt = visits.with_columns(
        x=pl.when(later).then(1e6).otherwise("x"), event=pl.when(later).then(0).otherwise("event")
    )
    fit = spoilt.recur.interval_logistic(FORMULA)
    assert_same(fit, visits.filter(~later).recur.interval_logistic(FORMULA))
    assert f"{len(visits.filter(later))} rows after the first event" in repr(fit)


@pytest.mark.parametrize("ridge", [0, 5])
@pytest.mark.parametrize(("scale", "origin"), [(1e-9, 0), (1e9, 0), (-1, 1e7)])
def test_scale_and_origin(visits, scale, origin, ridge):
    table = visits.with_columns(pl.col("x") * scale + origin)
    moved = table.recur.interval_logistic(FORMULA, ridge=ridge).tidy()[1:]
    plain = pr.Panel(visits).interval_logistic(FORMULA, ridge=ridge).tidy()[1:]
    assert_allclose(moved["estimate"].to_numpy() * [scale, 1], plain["estimate"], rtol=1e-6)
    assert_allclose(moved["p_value"], plain["p_value"], rtol=1e-5)


def test_calendar_years_in_a_quadratic(visits):
    formula = "event ~ x + time + I(time**2)"
    moved = visits.with_columns(pl.col("time") + 1996).recur.interval_logistic(formula)
    plain = pr.Panel(visits).interval_logistic(formula)
    assert_frame_equal(moved.tidy()[[1, 3]], plain.tidy()[[1, 3]], rel_tol=1e-5)


def test_levels_may_stand_in_for_the_intercept(visits):
    levels = pr.Panel(visits).interval_logistic("event ~ 0 + C(arm) + x")
    plain = pr.Panel(visits).interval_logistic("event ~ arm + x")
    difference = levels.contrast({"C(arm)[1]": 1, "C(arm)[0]": -1})
    assert_frame_equal(difference.drop("term"), plain.tidy()[1].drop("term"))
    assert levels._effects()["term"].to_list() == ["x"]
