import math

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.by_hand import history as by_hand
from tests.sql.diaries import NAMES, assert_same, diaries, few, literal, odd_times

recents = st.sampled_from([0, 1, 3, 30, 10**6])
decays = st.sampled_from([0, 1e-300, 1e-9, 0.01, 0.7, 1, 100, 351, 800, 1e300, math.inf])


@odd_times
@few
@given(diaries(), st.integers(1, 4), st.sampled_from([None, 0]), st.sampled_from([None, "amount"]))
def test_lag_equals_the_verb(con, diary, k, fill, column):
    ours = diary.macro(con, "lag", column, k=k, fill=fill)
    diary.assert_same(ours, diary.verb("lag", column, k, fill=fill, name="lag"))


@odd_times
@few
@given(diaries(), recents, decays, st.sampled_from([None, "amount"]), st.data())
def test_rate_equals_the_verb(con, diary, recent, decay, column, data):
    options = {"recent": recent, "decay": decay}
    options["at_risk"] = data.draw(st.sampled_from([None, "flag"]))
    options["fill"] = data.draw(st.sampled_from([0, None, 0.25]))
    ours = diary.macro(con, "rate", column, **options)
    diary.assert_same(ours, diary.verb("rate", column, name="rate", **options))


@odd_times
@few
@given(diaries(), recents, decays, st.sampled_from([None, "amount"]))
def test_count_equals_the_verb(con, diary, recent, decay, column):
    ours = diary.macro(con, "count", column, recent=recent, decay=decay)
    diary.assert_same(ours, diary.verb("count", column, recent=recent, decay=decay, name="count"))


@odd_times
@few
@given(diaries(), st.sampled_from(NAMES))
def test_since_equals_the_verb_under_any_name(con, diary, name):
    name += "!"
    diary.assert_same(diary.macro(con, "since", name=name), diary.verb("since", name=name))


@odd_times
@few
@given(diaries(), st.integers(0, 3), st.sampled_from(["clear", "unknown"]))
def test_episodes_equal_the_verb(con, diary, clear, unobserved):
    options = {"clear": clear, "unobserved": unobserved, "name": 'a "stem"'}
    diary.assert_same(diary.macro(con, "episodes", **options), diary.verb("episodes", **options))


@pytest.mark.parametrize(("recent", "decay"), [(0, 1), (2, 0.3), (5, 240), (0, 800), (3, math.inf)])
def test_long_gaps_and_spans_match_the_definition(con, recent, decay):
    """Runs of days straddle the points at which the running sums start again."""
    days = [start + day for start in (0, 697, 1398, 2330, 7400, 10**5) for day in range(6)]
    seen = {day: day * 7 % 5 for day in days if day % 11 != 3}
    con.register("diary", pl.DataFrame({"id": 1, "day": days, "y": map(seen.get, days)}))
    window = f"id, day, y, recent := {recent}, decay := {literal(decay)}"
    rows = con.execute(f"""
        WITH rated AS (FROM recur_rate('diary', {window}))
        SELECT rate, count FROM recur_count('rated', {window}) ORDER BY day
    """).fetchall()
    for day, row in zip(days, rows, strict=True):
        expected = (by_hand.rate(seen, day, recent, decay), by_hand.count(seen, day, recent, decay))
        assert row == pytest.approx(expected, rel=1e-9, abs=1e-290)


def test_macros_chain_through_ctes_and_a_later_filter_hides_no_history(con):
    diary = pl.DataFrame({"id": 1, "time": range(9), "ill": [1, 0, 1, 0, 0, 1, None, 0, 1]})
    con.register("diary", diary)
    ours = con.sql("""
        WITH
            episodes AS (FROM recur_episodes('diary', id, time, ill, clear := 2)),
            rated AS (FROM recur_rate('episodes', id, time, onset, at_risk := at_risk))
        FROM recur_lag('rated', id, time, rate) WHERE time > 5 ORDER BY time
    """).pl()
    expected = diary[6:].with_columns(
        onset=pl.Series([None, 0, 1]),
        at_risk=pl.Series([False, False, True]),
        episode=pl.Series([2, 2, 3]),
        rate=1.0,
        lag=1.0,
    )
    assert_same(ours, expected)


@pytest.mark.parametrize(
    ("kind", "fill", "expected"),
    [
        ("VARCHAR", "NULL", ["VARCHAR", None, "yes"]),
        ("VARCHAR", "0", ["DOUBLE", 0, 1]),
        ("ENUM('yes', 'no')", "NULL", ["ENUM('yes', 'no')", None, "yes"]),
        ("ENUM('yes', 'no')", "'no'", ["ENUM('yes', 'no')", "no", "yes"]),
        ("BOOLEAN", "false", ["BOOLEAN", False, True]),
    ],
)
def test_a_lag_keeps_its_type_unless_the_fill_is_a_number(con, kind, fill, expected):
    [(lag_type, lags)] = con.execute(f"""
        WITH diary AS (SELECT 1 AS id, unnest([1, 2]) AS day, 'yes'::{kind} AS ill)
        SELECT any_value(typeof(lag)), list(lag ORDER BY day)
        FROM recur_lag('diary', id, day, ill, fill := {fill})
    """).fetchall()
    assert [lag_type, *lags] == expected
