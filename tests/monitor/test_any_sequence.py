"""Any sequence of changes equals one fit of the final table."""

import tempfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import polars_recur as pr
from tests.monitor.tables import assert_equals_fresh_fit, assert_same, diary

FORMULA = "ill_onset ~ x + area + dynamic(ill_onset_rate)"
ROWS = diary(60, 40)
TIME, ID = pl.col("time"), pl.col("id")

day = st.integers(0, 39)
change = st.one_of(
    st.tuples(st.just("next"), st.integers(1, 12)),
    st.tuples(st.sampled_from(["late", "correct", "blank"]), day),
    st.tuples(st.just("remove"), st.sampled_from([0, 1, 7, 59])),
    st.tuples(st.just("reopen"), st.none()),
)


def panel_of(table):
    panel = pr.Panel(table).episodes("ill", clear=1)
    return panel.rate("ill_onset", recent=3, decay=0.1, at_risk="ill_at_risk")


def batch_for(kind, value, table):
    if kind == "next":
        last = table["time"].max()
        return ROWS.filter(TIME.is_between(last + 1, last + value), ID % 5 != 4)
    rows = ROWS.filter(time=value)
    if kind == "late":
        return rows
    if kind == "correct":
        return rows.head(9).with_columns(ill=1 - pl.col("ill"), x=pl.col("x") + 1)
    return rows.with_columns(ill=pl.lit(None, pl.Int64))


@pytest.mark.parametrize("model", ["additive", "logistic"])
@settings(max_examples=3)
@given(changes=st.lists(change, min_size=3, max_size=7))
@example(changes=[("next", 9), ("late", 0), ("reopen", None), ("next", 6), ("correct", 33)])
@example(changes=[("remove", 0), ("next", 1), ("blank", 20), ("remove", 0), ("blank", 3)])
def test_any_sequence_equals_one_fit(model, changes):
    options = {"model": model, "at_risk": "ill_at_risk", "weights": "w"}
    table = ROWS.filter(TIME.is_between(3, 22), ID % 5 != 4)
    with tempfile.TemporaryDirectory() as folder:
        monitor = panel_of(table).monitor(Path(folder, "a"), FORMULA, by="area", **options)
        for kind, value in changes:
            if kind == "reopen":
                monitor.close()
                monitor = pr.Monitor.open(monitor.path)
            elif kind == "remove":
                assert monitor.remove([value]).removed == len(table.filter(id=value))
                table = table.filter(value != ID)
            else:
                batch = batch_for(kind, value, table)
                before, update = len(table), monitor.update(batch)
                table = pl.concat([table, batch]).unique(["id", "time"], keep="last")
                assert update.inserted == len(table) - before

        with monitor, panel_of(table).monitor(Path(folder, "b"), FORMULA, **options) as fresh:
            assert monitor.rows().collect().equals(table.sort("id", "time"))
            assert_equals_fresh_fit(monitor, panel_of(table), FORMULA, **options)
            for by in (None, "area"):
                assert_same(monitor.alerts(by), fresh.alerts(by))
