from datetime import date, timedelta

import duckdb
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_recur as pr
from polars_recur.values import binary
from tests.sql.diaries import CODINGS, NAMES, assert_same, few, literal, quoted


@few
@given(st.permutations(NAMES), st.sampled_from(CODINGS), st.booleans(), st.integers(0, 2**32))
def test_intervals_expand_as_in_polars(con, names, coding, dated, seed):
    id, start, stop, event, time = names[:5]
    yes, no, unobserved, dtype = coding
    random = np.random.default_rng(seed)
    every = int(random.choice([1, 7]))
    rows = []
    for subject in range(4):
        cuts = (every * np.cumsum(random.integers(1, 5, 5)) - 10).tolist()
        cuts = [date(2000, 2, 27) + timedelta(cut) for cut in cuts] if dated else cuts
        events = [[yes, no, unobserved[-1]][k] for k in random.integers(3, size=4)]
        rows += [(subject, cuts[k], cuts[k + 1], events[k], [k]) for k in (3, 0, 1)]
    schema = {id: None, start: None, stop: None, event: dtype, "other": None}
    spells = pl.DataFrame(rows, schema=schema, orient="row")

    con.register("spells", spells)
    columns = ", ".join(map(quoted, names[:4]))
    call = f"recur_from_intervals('spells', {columns}, time := {literal(time)}, every := {every})"
    ours = con.sql(f"FROM {call}").pl().sort(id, time)
    keys = {"id": id, "start": start, "stop": stop, "event": event, "time": time}
    theirs = pr.from_intervals(spells, every=every, **keys).sort(id, time)
    assert_same(ours.with_columns(binary(ours[event])), theirs)


@pytest.mark.parametrize(
    ("yes", "no"), [("1", 0), ("true", False), ("'yes'", "no"), ("'NaN'::DOUBLE", 0)]
)
def test_steps_before_the_stop_have_no_event_even_if_no_interval_says_so(con, yes, no):
    rows = con.execute(f"""
        WITH spells(id, a, b, ill) AS (VALUES (1, 0, 3, {yes}))
        SELECT time, ill FROM recur_from_intervals('spells', id, a, b, ill) ORDER BY time
    """).fetchall()
    assert rows[:2] == [(1, no), (2, no)]


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        ("(1, 0, 3, 1), (1, 2, 4, 0)", "a, b, ill", r"must not overlap; subject 1 has \(0, 3\]"),
        ("(1, 0, 3, 1), (1, 0, 4, 0)", "a, b, ill", "1 row repeats"),
        ("(1, 3, 3, 1)", "a, b, ill", "an interval is empty"),
        ("(1, 0, 3, 1), (1, 3, NULL, 1)", "a, b, ill", "needs a stop"),
        ("(1, 0, 2.5, 1)", "a, b, ill", "`stop` must be a time on the table's grid"),
        ("(1, DATE '2020-01-01', 5, 1)", "a, b, ill", "`stop` must be a time"),
        ("(1, DATE '2020-01-01', DATE '9999-12-31', 1)", "a, b, ill", "120 years"),
        ("(1, 0, 20200101000, 1)", "a, b, ill", "20,200,101,000 rows"),
        ("(1, 0, 3, 1)", "a, b, ill, max_rows := 2", "raise `max_rows`"),
        ("(1, 0, 3, 2)", "a, b, ill", "must be binary"),
        ("(1, 0, 3, 1)", "a, 'b', ill", "quoted string"),
        ("(1, 0, 3, 1)", "a, b, ill > 0", "must be a bare column"),
        ("(1, 0, 3, 1)", "a, b, ill, time := 'b'", "already has a column `b`.*pass time :="),
    ],
)
def test_bad_intervals_are_refused(con, rows, arguments, message):
    with pytest.raises(duckdb.InvalidInputException, match=message):
        con.execute(f"""
            WITH spells(id, a, b, ill) AS (VALUES {rows})
            SELECT count(*) FROM recur_from_intervals('spells', id, {arguments})
        """).fetchall()


def test_several_events_are_counted_once_and_a_copied_one_warns(con):
    def counts(events):
        return con.sql(f"""
            WITH spells(id, a, b, ill, died) AS (VALUES (1, 0, 3, 1, 'no'), (1, 3, 9, 0, 'yes'))
            SELECT count(*), sum(ill), count_if(died = 'yes')
            FROM recur_from_intervals('spells', id, a, b, {events})
        """).fetchall()[0]

    assert counts("(ill, died)") == (9, 1, 1)
    assert counts("ill, carry := died") == (9, 1, 6)
    with pytest.warns(pr.RecurWarning, match="`died` looks like an event"):
        counts("ill")
    with pytest.raises(duckdb.Error, match="`b` must be binary"):
        counts("(ill, b)")
