"""A table to predict for may hold a column in any type that means the same."""

from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

import polars_recur as pr
from polars_recur.clock import Clock, Stride
from polars_recur.design.coding import Coding
from polars_recur.design.new_rows import NewRows
from polars_recur.formula.terms import parse


def matrix(levels, column):
    coding = Coding.of(parse("y ~ 0 + C(x)"), {"C(x)": levels})
    rows = NewRows.of(pl.DataFrame({"x": column}), coding)
    return rows.spread(coding.matrix(rows.frame) @ [10, 20]).to_list()


@pytest.mark.parametrize(
    ("levels", "column"),
    [
        (["a", "b"], pl.Series(["b", None, "a"], dtype=pl.Categorical)),
        (["a", "b"], pl.Series(["b", None, "a"], dtype=pl.Enum(["z", "b", "a"]))),
        (["1", "2"], [2, None, 1]),
        ([1, 2], [2.0, float("nan"), 1.0]),
        ([1, 2], ["2", None, "1"]),
        ([False, True], [1, None, 0]),
        ([0, 1], [True, None, False]),
        (pl.Series([0.1, 0.3], dtype=pl.Float32).to_list(), [0.3, None, 0.1]),
        ([0.1, 0.3], pl.Series([0.3, None, 0.1], dtype=pl.Float32)),
        ([Decimal("0.10"), Decimal("2.00")], [2.0, None, 0.1]),
        ([date(2021, 1, 1), date(2021, 1, 2)], [datetime(2021, 1, 2), None, datetime(2021, 1, 1)]),
    ],
)
def test_a_value_finds_its_level(levels, column):
    assert matrix(levels, column) == [20, None, 10]


def test_an_unseen_level_is_refused_and_a_table_may_be_empty():
    with pytest.raises(pr.DataError, match="'c', which the model has not seen"):
        matrix(["a", "b"], ["a", "c"])
    assert matrix(["a", "b"], pl.Series([], dtype=pl.String)) == []
    assert matrix(["a", "b"], [None]) == [None]


def in_zone(time, zone):
    return pl.Series("t", [time]).dt.replace_time_zone(zone)


@pytest.mark.parametrize(
    ("origin", "given"),
    [
        (pl.Series([date(2021, 3, 1)]), in_zone(datetime(2021, 3, 3, 8), "Australia/Sydney")),
        (pl.Series([datetime(2021, 3, 1, 9)]), pl.Series([date(2021, 3, 3)])),
        (
            pl.Series([datetime(2021, 3, 1)]),
            pl.Series([datetime(2021, 3, 3)], dtype=pl.Datetime("ns")),
        ),
        (in_zone(datetime(2021, 3, 1), "Asia/Tokyo"), in_zone(datetime(2021, 3, 2, 15), "UTC")),
        (in_zone(datetime(2021, 3, 1), "Asia/Tokyo"), pl.Series([date(2021, 3, 3)])),
    ],
)
def test_a_time_finds_its_step(origin, given):
    clock = Clock(origin, Stride(1, "day"))
    assert clock.steps(clock.like(given)).to_list() == [2]
