from datetime import date, datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_series_equal

import polars_recur as pr
from polars_recur.clock import Clock, stride_for


def clock_of(times, every):
    return Clock(times.sort().head(1), stride_for(times.name, times.dtype, every))


def in_london(*times):
    return pl.Series(times).dt.replace_time_zone("Europe/London")


@pytest.mark.parametrize(
    ("times", "every", "steps"),
    [
        (pl.Series([-100, 0, 100], dtype=pl.Int8), 1, [0, 100, 200]),
        (pl.Series([2**60 + 7, 2**60], dtype=pl.UInt64), 7, [1, 0]),
        (pl.Series([202111, 202202]), "1mo", [0, 3]),
        (pl.Series([timedelta(7), timedelta(21)]), "1w", [0, 2]),
        (pl.Series([timedelta(hours=1), timedelta(hours=31)]), "6h", [0, 5]),
        (pl.Series([-2.0, 4.0]), 2, [0, 3]),
        (pl.Series([date(2024, 2, 28), date(2024, 3, 1)]), 1, [0, 2]),
        (pl.Series([date(1969, 12, 25), date(1970, 1, 22)]), "2w", [0, 2]),
        (pl.Series([date(2024, 1, 1), date(2024, 1, 7)]), timedelta(days=3), [0, 2]),
        (pl.Series([date(2024, 1, 31), date(2024, 2, 29), date(2025, 3, 31)]), "1mo", [0, 1, 14]),
        (pl.Series([date(2023, 11, 15), date(2024, 5, 15)]), "1q", [0, 2]),
        (pl.Series([date(2020, 2, 29), date(2023, 2, 28)]), "1y", [0, 3]),
        (pl.Series([datetime(2024, 1, 1, 8), datetime(2024, 1, 3, 8)]), 1, [0, 2]),
        (pl.Series([datetime(2024, 1, 1, 8), datetime(2024, 1, 1, 9, 30)]), "30m", [0, 3]),
        # The clocks go forward between these, so that two days are 47 hours.
        (in_london(datetime(2024, 3, 30, 9), datetime(2024, 4, 1, 9)), "1d", [0, 2]),
        (in_london(datetime(2024, 3, 30, 9), datetime(2024, 4, 1, 9)), "1h", [0, 47]),
        (in_london(datetime(2024, 3, 1, 0), datetime(2024, 4, 1, 0)), "1mo", [0, 1]),
    ],
)
def test_times_become_steps_and_come_back_in_their_type(times, every, steps):
    clock = clock_of(times, every)
    assert clock.steps(times).to_list() == steps
    assert_series_equal(clock.times(pl.Series(steps)), times)


def test_a_time_that_summer_time_skips_moves_on_an_hour():
    clock = clock_of(in_london(datetime(2024, 3, 30, 1, 30)), "1d")
    assert_series_equal(clock.times(pl.Series([1])), in_london(datetime(2024, 3, 31, 2, 30)))


def test_nulls_stay_null_and_earlier_times_are_negative():
    assert clock_of(pl.Series([10]), 5).steps(pl.Series([0, None, 15])).to_list() == [-2, None, 1]


@pytest.mark.parametrize(
    ("times", "every", "message"),
    [
        ([0, 7, 15], 7, "has 15, which is off the grid that starts at 0 in steps of 7 units"),
        ([0.0, float("inf")], 1, "whole numbers"),
        ([202112, 202113], "1mo", "a year and month, such as 202103, but `` has 202113"),
        ([datetime(2024, 1, 1, 8), datetime(2024, 1, 2, 9)], 1, r"use `.dt.date\(\)`"),
        ([0, 2**31], 1, "too many steps"),
        ([-(2**63) + 1, 2**63 - 1], 1, "too many steps"),
        ([True], 1, "time must be an integer"),
    ],
)
def test_bad_times(times, every, message):
    with pytest.raises(pr.DataError, match=message):
        clock_of(pl.Series(times), every).steps(pl.Series(times))


@pytest.mark.parametrize(
    ("dtype", "every", "message"),
    [
        *[(pl.Int64, bad, "whole number, 1 or more") for bad in (0, -1, 0.5, True, None)],
        *[(pl.Date, bad, "a duration such as") for bad in ("week", "0d", "1d2h", timedelta(-1))],
        (pl.Datetime("us"), timedelta(milliseconds=1500), "a duration such as"),
        (pl.Date, "12h", "days or longer"),
        (pl.Int64, "1w", "holds numbers, so `every` must be a number"),
    ],
)
def test_bad_steps(dtype, every, message):
    with pytest.raises(pr.RecurError, match=message):
        stride_for("time", dtype, every)
