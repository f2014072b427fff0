"""Stores that users already have: each must open, be read, and go on."""

import gzip
from dataclasses import fields
from datetime import date

import duckdb
import polars as pl
import pytest

import polars_recur as pr
from polars_recur.models.counts.cases import CountKeys
from polars_recur.models.counts.rules import AlertRules
from polars_recur.verbs import RESUMABLE
from tests.monitor import format_1, format_2
from tests.monitor.tables import assert_equals_fresh_fit, assert_same

TABLE, FORMULA, OPTIONS = format_1.table(), format_1.FORMULA, format_1.OPTIONS


def unpacked(fixture, folder):
    (folder / "s").write_bytes(gzip.decompress(fixture.read_bytes()))
    return folder / "s"


@pytest.fixture
def old(tmp_path):
    return unpacked(format_1.FIXTURE, tmp_path)


def test_format_1_is_read_whole_and_left_as_it_is(old):
    content, stored = old.read_bytes(), format_1.stored(TABLE)
    with duckdb.connect(old, read_only=True) as con:
        coefficients = con.sql("FROM coefficients ORDER BY time, rowid").pl()
    with pr.Monitor.open(old, read_only=True) as monitor:
        assert_same(monitor.rows().collect(), stored)
        assert_same(monitor.coefficients(), coefficients)
        assert monitor.alerts("area")["n_at_risk"].sum() == monitor.alerts()["n_at_risk"].sum()
        assert_equals_fresh_fit(monitor, format_1.panel_of(stored), FORMULA, **OPTIONS)
    assert (old.read_bytes(), list(old.parent.iterdir())) == (content, [old])


def test_format_1_is_migrated_and_goes_on(old):
    with pr.Monitor.open(old) as monitor:
        assert_same(monitor.rows().collect(), format_1.stored(TABLE))
        monitor.update(TABLE)
        panel = format_1.panel_of(TABLE)
        assert_equals_fresh_fit(monitor, panel, FORMULA, **OPTIONS)
        with panel.monitor(old.with_name("fresh"), FORMULA, by="area", **OPTIONS) as fresh:
            assert_same(monitor.morning().recent, fresh.morning().recent)
    assert layout_of(old) == layout_of(old.with_name("fresh"))


def test_a_stray_time_in_format_1_is_named_and_can_be_removed(old):
    with duckdb.connect(old) as con:  # as an update of that version would have left it
        con.execute(
            "INSERT INTO raw_rows SELECT * REPLACE ('2201-03-21' AS date) FROM raw_rows LIMIT 1"
        )
        con.execute("INSERT INTO days (time, n_rows) VALUES ('2201-03-21', 1)")
    with pr.Monitor.open(old) as monitor:
        (caution,) = monitor.cautions
        assert 'after="2021-03-20"' in caution
        monitor.update(TABLE)
        assert monitor.morning().recent["time"].dt.to_string().min() == "2021-03-24"
        assert monitor.remove_rows(after="2021-03-24").removed == 1
        assert_equals_fresh_fit(monitor, format_1.panel_of(TABLE), FORMULA, **OPTIONS)


def test_a_panels_store_of_format_2_goes_on(tmp_path):
    table = format_2.table()
    with pr.Monitor.open(unpacked(format_2.SUBJECTS, tmp_path)) as monitor:
        assert_same(
            monitor.rows().collect().drop("note"),
            format_1.stored(table)[monitor.schema.names()[:-1]],
        )
        monitor.update(table)  # from the stored checkpoint
        panel = format_2.panel_of(table)
        assert_equals_fresh_fit(monitor, panel, format_2.FORMULA, **format_2.OPTIONS)
        assert monitor.rows().collect()["note"].count() == 5


def test_a_store_of_counts_of_format_2_goes_on(tmp_path):
    cases = format_2.cases()
    with pr.Monitor.open(unpacked(format_2.COUNTS, tmp_path)) as monitor:
        day = date(2021, 3, 20)
        assert monitor.alert_log()["issued", "action", "area", "time"].rows() == [
            (day, "raised", "town", day)
        ]
        monitor.update(cases.with_columns(void=pl.col("case") == "k0"))
        wanted = pr.Counts(cases.slice(1), **format_2.KEYS).alerts(**format_2.RULES)
        assert_same(monitor.alerts(), wanted)


STORED = {
    "lag": "col name k fill",
    "rate": "col name recent decay at_risk fill",
    "count": "col name recent decay",
    "since": "col name",
    "episodes": "col name clear unobserved",
    "exposure": "col name recent decay delay per fill within near radius coordinates kernel "
    "bandwidth contacts",
    "keys": "time count by every reported population id week_start since",
    "rules": "false_alarm_rate min_cases method false_discovery_rate holidays years "
    "steps_per_year from_first_row max_delay control",
}


def test_the_names_that_stores_hold():
    """A field that is renamed, or added with no default, shuts every store that has its class."""
    classes = {**RESUMABLE, "keys": CountKeys, "rules": AlertRules}
    found = {name: {field.name for field in fields(each)} for name, each in classes.items()}
    assert found == {name: set(listed.split()) for name, listed in STORED.items()}


def layout_of(path):
    with duckdb.connect(path, read_only=True) as con:
        columns = "SELECT table_name, column_name, data_type FROM information_schema.columns"
        return sorted(con.sql(columns).fetchall()), con.sql("FROM monitor").fetchall()
