"""Stores that users already have: each must open, be read, and go on."""

import gzip

import duckdb
import pytest

import polars_recur as pr
from tests.monitor import format_1
from tests.monitor.tables import assert_equals_fresh_fit, assert_same

TABLE, FORMULA, OPTIONS = format_1.table(), format_1.FORMULA, format_1.OPTIONS


@pytest.fixture
def old(tmp_path):
    (tmp_path / "s").write_bytes(gzip.decompress(format_1.FIXTURE.read_bytes()))
    return tmp_path / "s"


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


def layout_of(path):
    with duckdb.connect(path, read_only=True) as con:
        columns = "SELECT table_name, column_name, data_type FROM information_schema.columns"
        return sorted(con.sql(columns).fetchall()), con.sql("FROM monitor").fetchall()
