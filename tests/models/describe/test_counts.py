import math
from collections import defaultdict
from datetime import date, datetime
from statistics import NormalDist

import polars as pl
import pytest

import polars_recur as pr
from tests.data import real, reference

pytestmark = pytest.mark.filterwarnings(
    "ignore:few subjects remain at risk", "ignore:with .* fewer than"
)


def cgd_by_day():
    days = real("survival", "cgd").with_columns(
        time=pl.int_ranges(pl.col("tstart") + 1, pl.col("tstop") + 1), w=pl.col("age") / 10
    )
    return days.explode("time").with_columns(
        infected=(pl.col("time") == pl.col("tstop")) * pl.col("status")
    )


def test_the_mean_count_equals_survfit():
    days = cgd_by_day()
    broken = days.filter((pl.col("id") + pl.col("enum")) % 4 != 0)
    ours = {
        "all": days.recur.mean_count("infected"),
        "placebo": days.recur.mean_count("infected", by="treat").filter(stratum="placebo"),
        "weighted": broken.recur.mean_count("infected", weights="w", block_rows=10_000),
    }
    for case, curve in ours.items():
        for name, expected in reference("mean_count")[case].items():
            at_events = curve.filter(pl.col("events") > 0)[name].to_list()
            assert at_events == pytest.approx(expected, rel=1e-10), (case, name)


def test_the_mean_count_equals_a_loop(diary, panel_of):
    result = panel_of(diary).mean_count("visits", by="season", at_risk="awake", weights="w")
    used = diary.filter("awake").drop_nulls("visits")
    groups = used.select("season", "time", "id", "visits", "w").rows_by_key(["season", "time"])
    assert len(result) == len(groups)
    for (stratum,), curve in result.group_by("stratum"):
        count, influence = 0.0, defaultdict(float)
        for row in curve.rows(named=True):
            today = groups[stratum, row["time"]]
            if total := sum(w for _, _, w in today):
                mean = sum(w * y for _, y, w in today) / total
                count += mean
                for subject, y, w in today:
                    influence[subject] += w * (y - mean) / total
            assert (row["at_risk"], row["events"]) == (len(today), sum(y for _, y, _ in today))
            assert row["mean_count"] == pytest.approx(count, rel=1e-12)
            assert (row["std_error"] or 0) == pytest.approx(math.hypot(*influence.values()))


def test_with_nobody_missing_the_mean_count_is_the_mean_of_the_counts():
    table = pl.DataFrame({"id": [1, 1, 2, 2, 3, 3], "time": [1, 2] * 3, "y": [1, 1, 0, 1, 0, 0]})
    last = table.recur.mean_count("y", level=0.9).row(-1)
    error = math.sqrt(2) / 3
    factor = math.exp(NormalDist().inv_cdf(0.95) * error)
    assert last == pytest.approx((2, 3, 2, 1, error, 1 / factor, factor))


def test_subjects_who_agree_give_no_error_at_all():
    table = pl.DataFrame(
        {"id": [1, 2, 3] * 3, "time": sorted([1, 2, 3] * 3), "y": [1, 0, 0, 0] * 2 + [1]}
    )
    assert table.recur.mean_count("y")["std_error"].is_null().to_list() == [False, False, True]
    assert table.recur.rates("y", units_per_year=365.25)["std_error"].to_list() == [None]


@pytest.mark.parametrize("period", [None, 28])
def test_rates_equal_a_loop(diary, panel_of, period):
    options = {"period": period, "by": "season", "at_risk": "awake", "units_per_year": 365.25}
    result = panel_of(diary).rates("visits", **options)
    used = diary.filter("awake").drop_nulls("visits")
    first, cells = used["time"].min(), defaultdict(lambda: defaultdict(list))
    for stratum, time, subject, y in used.select("season", "time", "id", "visits").rows():
        cells[stratum, time - (time - first) % period if period else first][subject].append(y)
    assert len(result) == len(cells)
    for stratum, time, *numbers in result.drop("conf_low", "conf_high").rows():
        own = cells[stratum, time].values()
        events, years = sum(map(sum, own)), sum(map(len, own)) / 365.25
        error = math.hypot(*(sum(ys) - events / years * len(ys) / 365.25 for ys in own)) / years
        numbers[-1] = numbers[-1] or 0
        assert numbers == pytest.approx([len(own), events, years, events / years, error], abs=1e-9)


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("us", "UTC")])
def test_months_follow_the_calendar(dated, panel_of, dtype):
    table = dated.drop_nulls("ill").cast({"time": dtype})
    result = panel_of(table).rates("ill", period="1mo")
    assert result.schema["time"] == dtype
    assert result["time"].dt.date().to_list() == [date(2024, month, 1) for month in (1, 2, 3, 4)]
    for month, rate in enumerate(result["rate"], start=1):
        ill = table.filter(pl.col("time").dt.month() == month)["ill"]
        assert rate == pytest.approx(ill.mean() * 365.25)


@pytest.mark.parametrize(
    ("times", "options", "years"),
    [
        ([0, 7, 14], {"every": 7, "period": 14, "units_per_year": 364}, 1 / 52),
        ([date(2024, 1, d) for d in (3, 10, 17)], {"every": "1w", "period": "2w"}, 7 / 365.25),
        (
            [date(2024, m, 15) for m in (7, 10)] + [date(2025, 1, 15)],
            {"every": "1q", "period": "1y"},
            0.25,
        ),
        ([datetime(2024, 1, 1, h) for h in (0, 6, 12)], {"every": "6h", "period": "12h"}, 1 / 1461),
    ],
)
def test_a_row_stands_for_one_step_of_time(times, options, years):
    result = pl.DataFrame({"id": 1, "time": times, "y": 1}).recur.rates("y", **options)
    assert result["subject_years"].to_list() == pytest.approx([2 * years, years])


def test_rates_refuse_to_guess(diary, dated):
    weekly = diary.with_columns(pl.col("time") * 7)
    for table, options, message in [
        (diary, {}, "say how many make a year"),
        (diary, {"units_per_year": -1}, "`units_per_year` must be a number"),
        (dated, {"units_per_year": 12}, "leave out `units_per_year`"),
        (diary, {"units_per_year": 12, "period": "1mo"}, "`period` must be a number"),
        (dated, {"period": "month"}, "`period` must be a whole number or a duration"),
        (weekly, {"units_per_year": 365, "every": 7, "period": 30}, "whole number of steps of 7"),
        (dated, {"level": 95}, "`level` must lie between"),
    ]:
        with pytest.raises(pr.RecurError, match=message):
            table.recur.rates("ill", **options)


def test_a_count_is_whole_and_not_negative():
    table = pl.DataFrame({"id": 1, "time": [1, 2, 3], "y": [-9, 2, 0.5]}, strict=False)
    with pytest.raises(pr.DataError, match=r"count events, but has -9.0, 0.5; recode"):
        table.recur.mean_count("y")
