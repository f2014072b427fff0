import duckdb
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_recur as pr
from tests.sql.diaries import assert_same, diaries, few, odd_times


@odd_times
@few
@given(diaries(gaps=(1, 1, 1, 2, 3, 9)), st.sampled_from(["default", "column", "value"]))
def test_grid_equals_the_verb(con, diary, kind):
    end = {"default": None, "column": "last", "value": diary.frame["last"][0]}[kind]
    diary.assert_same(diary.macro(con, "grid", end=end), diary.verb("grid", end=end))


@odd_times
@few
@given(diaries())
def test_ipw_equals_the_expression(con, diary):
    diary.frame = diary.frame.with_columns(hazard=pl.when("flag").then("chance").otherwise(None))
    expected = diary.frame.with_columns(ipw=pl.col("hazard").recur.ipw("step").over(diary.id))
    diary.assert_same(diary.macro(con, "ipw", "hazard"), expected)


@odd_times
@few
@given(diaries(gaps=(1, 1, 1, 2)), st.sampled_from([None, "last"]), st.booleans())
def test_the_dropout_hazard_is_the_share_of_last_rows(con, diary, end, stratified):
    ours = diary.macro(con, "dropout_hazard", "amount", end=end, by="flag" if stratified else None)
    rows = ours.fill_nan(None).to_dicts()
    seen = [row for row in rows if row["amount"] is not None]
    last_seen = {row[diary.id]: row["step"] for row in sorted(seen, key=lambda row: row["step"])}
    latest = max(row[diary.time] for row in seen)
    at_risk = [row for row in seen if row[diary.time] < (row[end] if end else latest)]
    for row in rows:
        leaves = [
            peer["step"] == last_seen[peer[diary.id]]
            for peer in at_risk
            if peer["step"] == row["step"] and (peer["flag"] == row["flag"] or not stratified)
        ]
        expected = sum(leaves) / len(leaves) if row in at_risk else None
        assert row["hazard"] == pytest.approx(expected)


def test_weights_from_hazards_by_time_and_stratum_are_those_of_the_saturated_model(con):
    trial = pr.simulate.trial(400).drop_nulls("y")
    con.register("trial", trial)
    ours = con.sql("""
        WITH hazards AS (FROM recur_dropout_hazard('trial', id, time, y, "by" := [treated, y]))
        SELECT * EXCLUDE (hazard) FROM recur_ipw('hazards', id, time, hazard) ORDER BY id, time
    """).pl()
    theirs = trial.recur.ipw("y", "~ C(time) * treated * y").sort("id", "time")
    assert theirs["ipw"].max() > 1.2
    assert_same(ours, theirs)


def test_a_row_at_risk_after_a_hazard_of_one_is_refused(con):
    with pytest.raises(duckdb.InvalidInputException, match="subject 7 no chance of remaining at 2"):
        con.execute("""
            WITH hazards(id, day, h) AS (VALUES (7, 1, 1), (7, 2, 0))
            FROM recur_ipw('hazards', id, day, h)
        """).fetchall()
