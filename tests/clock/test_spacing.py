"""A step that is not the data's spacing is noticed, and the step that the warning names works."""

from datetime import date, datetime, timedelta

import polars as pl
import pytest

import polars_recur as pr

FIRSTS = pl.date_range(date(2021, 2, 1), date(2023, 1, 1), "1mo", eager=True)
WEEKS = pl.date_range(date(2021, 1, 4), date(2021, 6, 14), "1w", eager=True)
ILL = [1, 1, 0, 0, 0, 0, 0, 0, 1, 0, 1, 1] * 2


def diary(times):
    one = pl.DataFrame({"time": times, "ill": ILL[: len(times)]})
    return pl.concat(one.with_columns(id=subject) for subject in range(3))


DATINGS = {
    "first of the month": (FIRSTS, "1mo"),
    "month ends, from a February": (FIRSTS.dt.month_end(), "1mo"),
    "the 30th where there is one": (
        FIRSTS.dt.offset_by("29d").clip(None, FIRSTS.dt.month_end()),
        "1mo",
    ),
    "first working day": (FIRSTS.dt.add_business_days(0, roll="forward"), "1mo"),
    "any day": (FIRSTS + pl.Series([timedelta(k * 11 % 27) for k in range(24)]), "1mo"),
    "local midnights": (FIRSTS.cast(pl.Datetime).dt.replace_time_zone("Australia/Sydney"), "1mo"),
    "YYYYMM": (FIRSTS.dt.strftime("%Y%m").cast(pl.Int32), "1mo"),
    "quarter ends": (FIRSTS[1::3].dt.month_end(), "1q"),
    "mid-quarters": (FIRSTS[::3].dt.offset_by("14d"), "1q"),
    "YYYYMM by quarter": (FIRSTS[1::3].dt.strftime("%Y%m").cast(pl.Float64), "1q"),
    "year ends": (pl.Series([date(year, 12, 31) for year in range(2010, 2020)]), "1y"),
    "weeks": (WEEKS, "1w"),
    "four weeks": (WEEKS[::4], "4w"),
    "Unix seconds": (pl.Series(range(1_614_556_800, 1_616_000_000, 86_400)), 86_400),
    "weeks as days": (pl.Series(range(0, 140, 7)), 7),
    "weeks as durations": (WEEKS - WEEKS[0], "1w"),
}


@pytest.mark.parametrize(("times", "every"), DATINGS.values(), ids=DATINGS)
def test_the_warning_names_the_step_that_gives_the_true_lags(times, every):
    table, true = diary(times), [None, *ILL[: len(times) - 1]] * 3
    with pytest.warns(pr.RecurWarning, match=f'pass every="?{every}"?$'):
        table.recur.lag("ill")
    assert table.recur.lag("ill", every=every)["ill_lag1"].to_list() == true
    lag = pl.col("ill").recur.lag("time", every=every).over("id")
    assert table.select(lag)["ill"].to_list() == true
    # Results are dated as the table is.
    assert table.recur.prevalence("ill", every=every)["time"].to_list() == times.to_list()


@pytest.mark.parametrize("block_rows", [None, 10])
def test_a_fit_repeats_the_caution_and_a_monthly_rate_is_per_year(block_rows):
    table = diary(FIRSTS).lazy()
    with pytest.warns(pr.RecurWarning, match="1 month apart") as caught:
        fit = pr.Panel(table, block_rows=block_rows).additive("ill ~ 1")
    assert [str(each.message) for each in caught] == fit.cautions[:1]
    assert table.recur.rates("ill", every="1mo")["rate"].item() == pytest.approx(5)


def test_an_added_month_is_dated_like_the_others():
    ends = diary(FIRSTS.dt.month_end()).filter(pl.col("time") != date(2021, 3, 31))
    added = ends.recur.grid("ill", every="1mo").filter(status="missed")
    assert added["time"].to_list() == [date(2021, 3, 31)] * 3


def test_grid_keeps_each_rows_own_date():
    days = [date(2021, 1, 5), date(2021, 3, 9), date(2021, 1, 20), date(2021, 2, 2)]
    table = pl.DataFrame({"id": [1, 1, 2, 2], "time": days, "ill": 0})
    assert table.recur.grid("ill", every="1mo").filter(status="observed")["time"].to_list() == days


def test_two_dates_in_one_month_are_a_repeat():
    table = pl.DataFrame({"id": 1, "time": [date(2021, 1, 1), date(2021, 1, 29)], "ill": 0})
    with pytest.raises(pr.DataError, match="same step of 1 month as 2021-01-29"):
        table.recur.lag("ill", every="1mo")


def test_quarters_of_yyyymm_are_periods():
    rates = diary(DATINGS["YYYYMM"][0]).recur.rates("ill", every="1mo", period="1q")
    assert rates.select("time", "events").head(3).rows() == [(202101, 6), (202104, 0), (202107, 0)]


@pytest.mark.parametrize(
    ("times", "every", "message"),
    [
        (WEEKS.dt.offset_by("300d").dt.strftime("%G%V").cast(int), 1, "years and weeks"),
        (pl.Series([20210129 + k for k in range(3)] + [20210201]), 1, "seems to hold dates"),
        (pl.Series([20211, 20212, 20213, 20214, 20221, 20222]), 1, "years and quarters"),
        (pl.Series([14 * k + k % 3 for k in range(20)]), 1, "about 15 units apart"),
        (pl.Series([date(2018, 12, 30), date(2020, 1, 3), date(2021, 1, 2)]), "1y", "calendar"),
        (FIRSTS[::3], "1mo", 'pass every="1q"'),
        (pl.Series([datetime(2021, 1, k) for k in range(1, 9)]), "1h", 'pass every="1d"'),
    ],
)
def test_other_spacings_that_mislead(times, every, message):
    with pytest.warns(pr.RecurWarning, match=message):
        diary(times).recur.lag("ill", every=every)


def test_weekly_visits_on_each_subjects_own_weekday():
    table = diary(WEEKS).with_columns(pl.col("time") + pl.duration(days="id"))
    with pytest.warns(pr.RecurWarning, match="7 days apart.*not on one grid"):
        table.recur.lag("ill")


@pytest.mark.parametrize(
    "times",
    [[0, 2, 4, 6, 11], [1, 3], [0, 1, 3, 6, 12, 18, 24], range(2001, 2013), range(202101, 202113)],
    ids=str,
)
def test_ordinary_schedules_pass_in_silence(times):
    assert diary(pl.Series(times)).recur.lag("ill").height == 3 * len(times)
