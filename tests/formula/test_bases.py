"""Splines, seasons and comparisons with text."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.interpolate import CubicSpline

import polars_recur as pr
from polars_recur.design.selection import Selection
from polars_recur.design.study import Study
from polars_recur.formula.terms import parse

RANDOM = np.random.default_rng(1)
TABLE = pl.DataFrame(
    {
        "id": np.repeat(range(60), 10),
        "time": [date(2021, 1, 1) + timedelta(int(k)) for k in np.arange(600)],
        "x": RANDOM.gamma(2, size=600),
        "tied": RANDOM.integers(30, size=600),
        "arm": RANDOM.choice(["a", "b", "c"], 600),
        "y": RANDOM.normal(size=600),
    }
)


def design(formula, **options):
    selection = Selection(parse(formula), read_outcome=lambda column: column)
    study = Study.of(pr.Panel(TABLE, **options)._recipe, selection)
    return study.coding.names, study.coding.matrix(TABLE)


@pytest.mark.parametrize("block_rows", [None, 70])
@pytest.mark.parametrize(("name", "df"), [("x", 4), ("x", 1), ("tied", 3), ("x", 7)])
def test_a_spline_spans_the_natural_cubic_splines_on_the_quantiles(name, df, block_rows):
    names, ours = design(f"y ~ spline({name}, df={df})", block_rows=block_rows)
    x = TABLE[name].to_numpy()
    knots = np.quantile(x, np.linspace(0, 1, df + 1))
    theirs = CubicSpline(knots, np.eye(df + 1), bc_type="natural")(x)
    assert names[-1] == f"spline({name}, df={df})[{df}]"
    np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, theirs)[0], theirs, atol=1e-9)


def test_elimination_drops_a_spline_whole_and_keeps_anothers_knots():
    fit = TABLE.recur.gee("y ~ spline(x) + spline(tied, 3)", family="gaussian")
    smaller = fit.eliminate(alpha=1e-9, keep="spline(x)")
    direct = TABLE.recur.gee("y ~ spline(x)", family="gaussian")
    assert smaller.path.select("term", "df").rows() == [("spline(tied, 3)", 3)]
    np.testing.assert_allclose(smaller.fit.vcov(), direct.vcov())


def test_a_season_is_sines_and_cosines_of_the_year():
    names, ours = design("y ~ 0 + season(time, harmonics=1) + season(tied, 1, period=7)")
    year = 2 * np.pi * (18_628 + np.arange(600)) / 365.2425
    week = 2 * np.pi * TABLE["tied"].to_numpy() / 7
    assert names[:2] == ["season(time, harmonics=1)[sin1]", "season(time, harmonics=1)[cos1]"]
    expected = np.c_[np.sin(year), np.cos(year), np.sin(week), np.cos(week)]
    np.testing.assert_allclose(ours, expected, atol=1e-12)


def test_a_comparison_with_text():
    _, ours = design('y ~ 0 + I(arm == "b") + I(x * ("a" != arm))')
    arm = TABLE["arm"].to_numpy()
    np.testing.assert_array_equal(ours, np.c_[arm == "b", TABLE["x"].to_numpy() * (arm != "a")])
    share = TABLE.recur.gee('I(arm == "b") ~ 1', family="gaussian").tidy()["estimate"].item()
    assert share == pytest.approx((arm == "b").mean())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ spline(I(x > 1))", "too few distinct values"),
        ("y ~ spline(arm)", "needs numbers"),
        ("y ~ season(tied)", r"season\(tied, period=365.25\)"),
        ('y ~ I(tied == "1")', "leave out the quotes"),
        ("y ~ spline(log(tied))", "must be finite"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(pr.RecurError, match=message):
        design(formula)
