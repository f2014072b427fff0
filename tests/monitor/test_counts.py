"""A monitor of `Counts` gives what `Counts` gives on the true cases."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from tests.monitor.tables import assert_same

FIRST = date(2025, 1, 6)
KEYS = {"time": "onset", "by": "county", "reported": "received", "id": "case"}
RECEIVED = pl.col("received")


def day(number):
    return FIRST + timedelta(number)


def line_list():
    """Five cases a day in each county, and from day 40 thirty in the north."""
    rng = np.random.default_rng(0)
    mean = np.full((44, 2), 5)
    mean[40:, 0] = 30
    onset, county = np.divmod(np.repeat(np.arange(88), rng.poisson(mean).ravel()), 2)
    return pl.DataFrame(
        {
            "case": [f"{number:04}" for number in range(len(onset))],
            "onset": list(map(day, onset.tolist())),
            "received": list(map(day, (onset + rng.binomial(2, 0.2, len(onset))).tolist())),
            "county": np.array(["north", "south"])[county],
        }
    )


CASES = line_list()
KNOWN = CASES.filter(day(40) > RECEIVED)


@pytest.fixture
def monitor(tmp_path):
    with pr.Counts(KNOWN, **KEYS).monitor(tmp_path / "s", false_alarm_rate=1e-4) as made:
        yield made


def test_late_cases_day_by_day(monitor):
    for today in map(day, (40, 41, 42)):
        monitor.update(CASES.filter(received=today))
    monitor.close()
    whole = pr.Counts(CASES, **KEYS)
    with pr.Monitor.open(monitor.path, read_only=True) as again:
        assert_same(again.alerts(), whole.alerts(as_of=day(42), false_alarm_rate=1e-4))
        assert_same(again.nowcast(), whole.nowcast(as_of=day(42)))
        assert again.morning().alerts["county", "time"].rows() == [("north", day(42))]
        log = again.alert_log()
        assert log["issued", "time", "county"].rows() == [
            (day(n), day(n), "north") for n in (40, 41, 42)
        ]
        assert log["observed"][0] == len(
            CASES.filter(onset=day(40), received=day(40), county="north")
        )
        assert again.status()["n_cases"] == len(CASES.filter(day(42) >= RECEIVED))
        with pytest.raises(pr.RecurError, match="no model"):
            again.fit()


def test_the_log_keeps_an_alert_that_corrections_take_away(monitor):
    batch = CASES.filter(received=day(40))
    assert monitor.update(batch).inserted == monitor.update(batch).unchanged == len(batch)
    wrong = batch.filter(county="north", onset=day(40))
    moved = wrong.with_columns(onset=pl.Series(map(day, range(len(wrong)))), received=day(41))
    update = monitor.update(moved)
    assert (update.inserted, update.replaced, update.changed_from) == (0, len(wrong), FIRST)
    log = monitor.alert_log().filter(time=day(40))
    assert log["issued", "action"].rows() == [(day(40), "raised"), (day(41), "retracted")]
    assert monitor.collect()["count"].sum() == len(KNOWN) + len(batch)
    assert monitor.alerts(as_of=day(40)).filter("alert")["time"].to_list() == [day(40)]


def test_a_withdrawn_case_is_erased(tmp_path):
    cases = KNOWN.with_columns(case=pl.format("ZQ{}ZQ", "case"))
    with pr.Counts(cases, **KEYS).monitor(tmp_path / "s", withdrawn="void") as monitor:
        assert monitor.remove("ZQ0007ZQ").removed == 1
        notice = pl.DataFrame({"case": ["ZQ0008ZQ"], "void": ["yes"]})
        assert monitor.update(notice).removed == 1
        left = cases.remove(pl.col("case").is_in(["ZQ0007ZQ", "ZQ0008ZQ"]))
        assert_same(monitor.collect(), pr.Counts(left, **KEYS).collect())
    assert b"ZQ0008ZQ" not in b"".join(path.read_bytes() for path in tmp_path.iterdir())


def test_cases_without_ids_are_added_unless_plainly_sent_before(tmp_path):
    cases, keys = CASES.drop("case"), KEYS | {"id": None}
    batch, so_far = cases.filter(received=day(40)), cases.filter(day(41) >= RECEIVED)
    with pr.Counts(KNOWN.drop("case"), **keys).monitor(tmp_path / "s") as monitor:
        assert (
            monitor.update(batch).inserted
            == monitor.update(batch.reverse()).unchanged
            == len(batch)
        )
        assert monitor.update(so_far).inserted == len(cases.filter(received=day(41)))
        assert_same(monitor.collect(), pr.Counts(so_far, **keys).collect())
        with pytest.raises(pr.DataError, match="cannot correct the others"):
            monitor.update(so_far.slice(1))
        two = batch.filter(county="north", onset=day(40)).head(2)
        assert monitor.remove_rows(two).removed == 2
        with pytest.warns(pr.RecurWarning, match="added as new cases"):
            monitor.update(batch.head(-1))
        with pytest.raises(pr.RecurError, match="no ids"):
            monitor.remove(1)


def test_a_revised_count_replaces_the_old(tmp_path):
    weeks = [f"2024-W{week:02}" for week in range(1, 13)]
    table = pl.DataFrame({"week": weeks, "n": 4, "area": "01"})
    counts = pr.Counts(table.head(10), time="week", count="n", by="area", every="1w")
    with counts.monitor(tmp_path / "s") as monitor:
        update = monitor.update(table.tail(4).with_columns(n=pl.Series([4, 9, 3, 40])))
        assert (update.inserted, update.replaced, update.unchanged) == (2, 1, 1)
        assert monitor.collect()["count"].to_list() == [4] * 9 + [9, 3, 40]
        with pytest.raises(pr.DataError, match="whole numbers of cases"):
            monitor.update(table.tail(1).with_columns(n=-1))
        assert monitor.morning().alerts["time", "observed"].rows() == [(date(2024, 3, 18), 40)]


def test_days_with_no_report_count_once_the_date_is_given(monitor):
    monitor.update(as_of=day(42))
    assert monitor.collect().filter(pl.col("time") > day(39))["count"].to_list() == [0] * 6
    monitor.update(CASES.filter(received=day(40)))
    assert monitor.status()["as_of"] == day(42)
    monitor.update(CASES.filter(received=day(43)))
    assert monitor.status()["as_of"] == day(43)


def test_a_stray_date_is_refused_or_hides_no_alert(monitor):
    batch = CASES.filter(received=day(40))
    for column in ("onset", "received"):
        with pytest.raises(pr.DataError, match=f"`{column}` jumps from .* to 2026-02-15"):
            monitor.update(batch.head(1).with_columns(pl.lit(day(405)).alias(column)))
    monitor.update(
        pl.concat([batch, batch.head(1).with_columns(case=pl.lit("x"), received=day(71))])
    )
    report = monitor.morning()
    assert report.alerts["county", "time"].rows() == [("north", day(40))]
    assert "only a few rows" in report.cautions[0]


def test_a_store_can_begin_empty(tmp_path):
    with pr.Counts(CASES.clear(), **KEYS).monitor(tmp_path / "s") as monitor:
        assert monitor.morning().alerts.is_empty()
        assert monitor.status()["n_cases"] == 0
        monitor.update(KNOWN.with_columns(lab=pl.lit("a")))
        assert_same(monitor.collect(), pr.Counts(KNOWN, **KEYS).collect())
