"""Reporting delays."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

MONDAY = date(2018, 1, 1)


def steady(n_days, by_delay, told=lambda day: day):
    rows = [
        (MONDAY + timedelta(day), MONDAY + timedelta(told(day + delay)), n)
        for day in range(n_days)
        for delay, n in enumerate(by_delay)
    ]
    return pl.DataFrame(rows, ["time", "told", "n"], orient="row")


def of(table, **keys):
    return pr.Counts(table, count="n", reported="told", **keys)


def test_it_is_the_chain_ladder():
    triangle = [[400, 300, 100], [900, 500, 200], [1500, 1200], [2500]]
    rows = [(t, t + d, n) for t, row in enumerate(triangle) for d, n in enumerate(row)]
    found = of(pl.DataFrame(rows, ["time", "told", "n"], orient="row")).nowcast()
    first, second = (700 + 1400 + 2700) / 2800, (800 + 1600) / 2100
    assert found.columns == ["time", "reported", "estimate", "conf_low", "conf_high"]
    assert found["reported"].to_list() == [800, 1600, 2700, 2500]
    exact = [800, 1600, 2700 * second, 2500 * first * second]
    assert found["estimate"].to_list() == pytest.approx(exact, rel=1e-6)
    assert found.row(0)[2:] == (800, 800, 800)


@pytest.mark.parametrize("today", range(140, 147))
def test_weekends_and_unfinished_weeks_are_allowed_for(today):
    table = steady(160, [20, 50, 30], told=lambda day: day + [0, 0, 0, 0, 0, 2, 1][day % 7])
    as_of = MONDAY + timedelta(today)
    for every, total in (("1d", 100), ("1w", 700)):
        counts = of(table, every=every)
        for reported, estimate in counts.nowcast(as_of=as_of)[-4:, "reported":"estimate"].rows():
            # With no report at all there is only the level of the days before to go by.
            assert estimate == pytest.approx(total, rel=0.01 if reported else 0.1)
        alerts = counts.alerts(as_of=as_of, start=as_of - timedelta(4))
        np.testing.assert_allclose(alerts["expected"], alerts["observed"], rtol=0.01, atol=0.1)


def test_an_outbreak_is_seen_before_its_cases_are_in():
    table = steady(100, [20, 50, 30])
    today = MONDAY + timedelta(99)
    table = table.with_columns(n=pl.col("n") * (1 + 2 * (pl.col("time") == today)))
    last = of(table).alerts(as_of=today, start="latest").row(0, named=True)
    assert (last["observed"], round(last["expected"]), last["status"]) == (60, 20, "new")


@pytest.fixture(scope="module")
def late():
    return pr.simulate.surveillance(100, 120, delay=1.5, mean=(3, 300), seed=4)


def test_as_of_replays_what_was_known(late):
    today = MONDAY + timedelta(weeks=100)
    late = late.filter(pl.col("series") < 6)
    newcomer = late.filter(pl.col("reported") > today).with_columns(series=pl.col("series") + 6)
    keys = {"count": "cases", "by": "series", "every": "1w", "reported": "reported"}
    now = pr.Counts(pl.concat([late, newcomer]), **keys)
    then = pr.Counts(late.filter(pl.col("reported") <= today), **keys)
    for method in ("collect", "alerts", "nowcast"):
        assert_frame_equal(
            getattr(now, method)(as_of=today), getattr(then, method)(), check_exact=True
        )


@pytest.mark.parametrize(("level", "least", "most"), [(0.95, 0.9, 0.995), (0.5, 0.45, 0.75)])
def test_intervals_cover(late, level, least, most):
    keys = {"count": "cases", "by": "series", "every": "1w"}
    today = MONDAY + timedelta(weeks=110)
    found = pr.Counts(late, reported="reported", **keys).nowcast(
        as_of=today, start=today - timedelta(weeks=3), level=level
    )
    rows = found.join(pr.Counts(late, **keys).collect(), on=["series", "time"])
    assert least < rows["count"].is_between(rows["conf_low"], rows["conf_high"]).mean() < most
    assert rows["estimate"].sum() == pytest.approx(rows["count"].sum(), rel=0.03)


def test_max_delay_says_when_a_step_is_complete():
    counts = of(steady(30, [20, 50, 30]))
    found = counts.nowcast(as_of=MONDAY + timedelta(29), max_delay=1)
    assert found["estimate"].tail(3).to_list() == pytest.approx([100, 70, 70], rel=0.01)


def test_a_history_shorter_than_the_delays_is_said():
    with pytest.warns(pr.RecurWarning, match="Longer delays cannot have been seen"):
        of(steady(20, [5] * 10)).nowcast(as_of=MONDAY + timedelta(6))


def test_it_needs_report_dates():
    with pytest.raises(pr.RecurError, match="reported="):
        pr.Counts(steady(3, [1])).nowcast()
