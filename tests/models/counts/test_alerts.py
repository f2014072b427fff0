"""The seasonal method."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

MONDAY = date(2018, 1, 1)


def weekly(table, **keys):
    return pr.Counts(table, count="cases", by="series", every="1w", **keys)


def table_of(counts, days=7, **columns):
    times = [MONDAY + timedelta(days * step) for step in range(len(counts))]
    return pl.DataFrame({"time": times, "n": counts, **columns})


def judged(counts, days=7, **options):
    return pr.Counts(table_of(counts, days), count="n", every=days).alerts(**options)


def poisson(mean, size=None):
    return np.random.default_rng(0).poisson(mean, size)


@pytest.fixture(scope="module")
def study():
    return pr.simulate.surveillance(12, 150, seed=2, outbreaks=3)


@pytest.fixture(scope="module")
def alerts(study):
    return weekly(study).alerts()


def test_the_columns_agree_with_each_other(alerts):
    names = ["series", "time", "observed", "expected", "upper", "p_value", "alert", "status"]
    assert alerts.columns == names
    assert alerts["expected"].null_count() == 12 * 7
    rows = alerts.drop_nulls("expected")
    assert (rows["alert"] == (rows["observed"] > rows["upper"])).all()
    assert (rows["alert"] == (rows["p_value"] <= 0.01)).all()
    before = [False, *alerts["alert"][:-1]]
    words = [
        now and ("ongoing" if was else "new")
        for now, was in zip(alerts["alert"], before, strict=True)
    ]
    assert alerts["status"].to_list() == [word or None for word in words]
    assert {"new", "ongoing"} <= set(words)


def test_a_step_depends_on_neither_the_future_nor_the_start_nor_other_series(study, alerts):
    for time in alerts["time"].unique().sort()[[9, 51, 52, 64, 65, 76, 77, 78, 149]]:
        then = weekly(study.filter(pl.col("time") <= time)).alerts(start="latest")
        assert_frame_equal(then, alerts.filter(time=time), rel_tol=1e-8)
    assert_frame_equal(
        weekly(study.filter(series=5)).alerts(), alerts.filter(series=5), rel_tol=1e-8
    )


def test_an_alert_is_ongoing_across_every_refit():
    counts = poisson(5, 100)
    counts[58:82] += 60
    statuses = [
        judged(counts[: step + 1], start="latest")["status"].item() for step in range(58, 82)
    ]
    assert statuses == ["new", *["ongoing"] * 23]


@pytest.mark.parametrize(
    ("season", "every", "n_steps"), [("wave", "1w", 320), ("peak", "1w", 320), ("term", "1d", 800)]
)
def test_false_alarms_are_near_the_stated_rate(season, every, n_steps):
    table = pr.simulate.surveillance(150, n_steps, every=every, season=season, outbreaks=0)
    counts = pr.Counts(table, count="cases", by="series", every=every)
    found = counts.alerts(start=table["time"][-52], false_alarm_rate=0.05)
    assert 0.025 < found["alert"].mean() < 0.065


@pytest.mark.parametrize("history", [8, 60, 520])
def test_an_outbreak_stays_in_alert_and_ends_with_it(history):
    counts = np.concatenate([poisson(4, history), [25, 45, 60, 40, 22, 3]])
    last = judged(counts, start=MONDAY + timedelta(weeks=history))
    assert last["status"].to_list() == ["new", *["ongoing"] * 4, None]
    assert last["expected"].max() < 9


def test_evidence_adds_up():
    quiet = np.tile([94, 106, 110, 90], 40)
    assert not judged([*quiet, 100, 121], start="latest")["alert"].item()
    assert judged([*quiet, 121, 121], start="latest")["alert"].item()


@pytest.mark.parametrize("size", [40, 4000])
def test_past_outbreaks_at_the_same_time_of_year_hide_nothing(size):
    counts = poisson(5, 314)
    counts[[259, 260, 261, 262, 155, 156, 157]] += size
    counts[-1] = 16
    last = judged(counts, start="latest").row(0, named=True)
    assert last["alert"]
    assert last["expected"] == pytest.approx(5, rel=0.15)


def test_a_sharp_peak_that_comes_every_year_is_expected():
    mean = np.where(np.arange(364) % 52 // 2 == 10, 100, 10)
    table = pl.DataFrame({"time": range(364), "n": poisson(mean)})
    found = pr.Counts(table, count="n").alerts(start=312)
    assert found["expected"][20:22].to_list() == pytest.approx([100, 100], rel=0.15)
    assert found["expected"].median() == pytest.approx(10, rel=0.1)


def test_a_lasting_rise_becomes_the_level():
    counts = poisson(np.where(np.arange(330) < 200, 10, 40))
    counts[-1] = 100
    found = judged(counts)["alert"]
    assert found[200:215].all()
    assert found[230:-1].sum() <= 3
    assert found[-1]


def test_the_end_of_a_lull_is_no_long_outbreak():
    counts = poisson(np.where(np.arange(300) // 10 == 26, 2, 30))
    assert judged(counts)["alert"][270:].sum() <= 2


def test_a_week_without_data_hides_no_later_outbreak():
    counts = poisson(1000, 300)
    counts[[200, 280]], counts[-1] = 0, 1150
    assert judged(counts, start="latest")["alert"].item()


def test_weekdays_and_holidays_are_expected():
    holidays = np.arange(20, 500, 37)
    mean = np.resize([90.0, 60, 60, 60, 60, 20, 10], 502)
    mean[holidays] *= 3
    dates = [MONDAY + timedelta(int(day)) for day in holidays]
    found = judged(poisson(mean), days=1, holidays=dates, start=MONDAY + timedelta(440))
    np.testing.assert_allclose(found["expected"], mean[440:], rtol=0.2)


def test_expected_cases_follow_the_population_at_any_scale():
    size = np.where(np.arange(100) < 99, 1e3, 3e3) * (np.arange(100) != 50)
    found = [
        pr.Counts(
            table_of(poisson(size), p=size * scale), count="n", every="1w", population="p"
        ).alerts()
        for scale in (1, 1e-9)
    ]
    assert found[0]["expected"][-1] == pytest.approx(3000, rel=0.05)
    assert found[0]["expected"][50] is None
    assert_frame_equal(*found, rel_tol=1e-8)


def test_an_unfinished_week_is_compared_with_its_own_days():
    table = table_of(np.resize([30, 20, 20, 10, 10, 5, 5], 7 * 30 + 2), days=1)[3:]
    found = pr.Counts(table, count="n", every="1w").alerts()
    assert found["expected"].tail(2).to_list() == pytest.approx([100, 50], rel=0.01)
    assert found["expected"][7] == pytest.approx(100, rel=0.01)  # nor does the first week count


def test_a_series_that_starts_late():
    table = pr.simulate.surveillance(2, 80, mean=30, season="none", outbreaks=0)
    table = table.filter((pl.col("series") == 0) | (pl.col("time") >= MONDAY + timedelta(weeks=60)))
    with pytest.warns(pr.RecurWarning, match="from_first_row=True"):
        assert weekly(table).alerts().filter(series=1)["alert"][60]
    found = weekly(table).alerts(from_first_row=True).filter(series=1)
    assert_frame_equal(
        found[60:], weekly(table.filter(series=1)).alerts(), rel_tol=0.05, abs_tol=0.05
    )


def test_a_first_case_alerts_unless_more_are_asked_for():
    assert judged([0] * 300 + [1], start="latest")["alert"].item()
    last = judged([0] * 300 + [2], start="latest", min_cases=3)
    assert (last["alert"].item(), last["upper"].item()) == (False, 2)


def test_false_discoveries_are_as_in_benjamini_and_hochberg():
    table = pr.simulate.surveillance(200, 70, outbreaks=6, size=(6, 12), season="none")
    found = weekly(table).alerts(start=table["time"][-5], false_discovery_rate=0.1)
    assert found["alert"].any()
    for week in found.sort("p_value").partition_by("time"):
        k = max((k for k, p in enumerate(week["p_value"], 1) if p <= 0.1 * k / 200), default=0)
        assert week["alert"].to_list() == [True] * k + [False] * (200 - k)


def test_a_table_that_begins_with_its_outbreak_says_so_and_the_remedy_works():
    table = table_of([1, 18, 220, 250, 80, 25, 15, 10, 5])
    with pytest.warns(pr.RecurWarning, match="peak at 250.*since="):
        pr.Counts(table, count="n", every="1w").alerts()
    found = pr.Counts(table, count="n", every="1w", since="2017-10-02").alerts(start=MONDAY)
    assert found["alert"][1:6].all()


def test_too_short_a_history_is_said():
    with pytest.warns(pr.RecurWarning, match="No week could be judged"):
        assert not judged([1, 2, 90])["alert"].any()


@pytest.mark.parametrize(
    "options",
    [
        {"false_alarm_rate": 5},
        {"min_cases": 1.5},
        {"method": "ears"},
        {"start": 3},
        {"as_of": "yesterday"},
        {"holidays": "2020-01-01"},
        {"steps_per_year": 52},
        {"control": {"b": 3}},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(pr.RecurError, match=next(iter(options))):
        judged([1] * 10, **options)
