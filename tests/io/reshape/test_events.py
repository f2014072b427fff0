import warnings
from datetime import date

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polars_recur import DataError, RecurWarning
from polars_recur.io.reshape import from_events

KEYS = {"id": "id", "entry": "entry", "exit": "exit", "onset": "onset", "end": "end"}


def windows(*rows):
    return pl.DataFrame(list(rows), schema=["id", "entry", "exit"], orient="row")


def log(*rows):
    return pl.DataFrame(list(rows), schema=["id", "onset", "end"], orient="row")


def test_both_ends_count_and_a_subject_may_have_no_event(run):
    subjects = windows((2, 1, 2), (1, 1, 4)).with_columns(arm=pl.Series(["x", "y"]))
    steps = run(from_events, subjects, log((1, 4, 4), (1, 2, 3)), **KEYS, name="ill")
    assert steps.columns == [*subjects.columns, "time", "ill", "ill_start"]
    assert steps.select("arm", "time", "ill", "ill_start").rows() == [
        *(("x", 1, 0, 0), ("x", 2, 0, 0)),
        *(("y", 1, 0, 0), ("y", 2, 1, 1), ("y", 3, 1, 0), ("y", 4, 1, 1)),
    ]


def test_dated_events_without_ends(run):
    days = [date(2020, 2, 28), date(2020, 2, 29), date(2020, 3, 1)]
    subjects = windows(("a", days[0], days[2])).cast({"id": pl.Categorical})
    steps = run(from_events, subjects, log(("a", days[1], None)), **KEYS | {"end": None})
    assert steps.drop(subjects.columns).rows() == list(zip(days, [0, 1, 0], strict=True))


def test_empty_tables(run):
    assert run(from_events, windows((1, 1, 2)), log(), **KEYS)["event"].to_list() == [0, 0]
    assert run(from_events, windows((1, 1, 2)).clear(), log(), **KEYS).shape == (0, 6)


def test_a_null_end_is_reported(run):
    with pytest.warns(RecurWarning, match="1 event with no `end`"):
        steps = run(from_events, windows((1, 1, 3)), log((1.0, 2, float("nan"))), **KEYS)
    assert steps["event"].to_list() == [0, 1, 0]


def test_clipping_is_counted_and_invents_no_onset(run):
    with pytest.warns(RecurWarning, match="shortened 1 event .* left out 1 "):
        steps = run(
            from_events, windows((1, 1, 2)), log((1, -3, 1), (1, 7, 8)), **KEYS, outside="clip"
        )
    assert steps.select("event", "event_start").rows() == [(1, 0), (0, 0)]


@given(
    cuts=st.lists(st.integers(0, 20), min_size=4, max_size=4, unique=True).map(sorted),
    spells=st.lists(
        st.tuples(st.integers(1, 2), st.integers(-3, 22), st.integers(0, 5)), max_size=6
    ),
    every=st.sampled_from([1, 7]),
)
def test_against_a_loop(cuts, spells, every):
    spans = [(1, cuts[2], cuts[3]), (2, cuts[1], cuts[1]), (1, cuts[0], cuts[1])]
    events = [(who, onset, onset + length) for who, onset, length in spells]
    expected = []
    for who, entry, exit in spans:
        for day in range(entry, exit + 1):
            onsets = [onset for owner, onset, end in events if owner == who and onset <= day <= end]
            expected.append((who, day * every, int(bool(onsets)), int(set(onsets) == {day})))

    def scaled(rows):
        return [(who, first * every, last * every) for who, first, last in rows]

    options = {"every": every, "outside": "clip", "overlaps": "merge"}
    with warnings.catch_warnings(action="ignore", category=RecurWarning):
        steps = from_events(windows(*scaled(spans)), log(*scaled(events)), **KEYS, **options)
    assert steps.drop("entry", "exit").rows() == expected


@pytest.mark.parametrize(
    ("subjects", "events", "message"),
    [
        ([(1, 1, 5)], [(1, 6, 6)], r'outside follow-up.*`onset` 6.*outside="clip"'),
        ([(1, 1, 5)], [(1, 5, 6)], "outside follow-up"),
        ([(1, 1, 2), (1, 4, 5)], [(1, 2, 4)], "outside follow-up"),
        ([(1, 1, 5)], [(9, 2, 2)], "belong to one of the subjects.*`id` 9"),
        ([(1, 1, 5)], [(1.5, 2, 2)], "belong to one of the subjects.*`id` 1.5"),
        ([(1, 1, 5)], [("1", 2, 2)], "Int64 in the subjects but String"),
        ([(1, 1, 5)], [(1, 1, 3), (1, 3, 4)], 'events must not overlap.*overlaps="merge"'),
        ([(1, 1, 5), (1, 5, 6)], [], "windows of follow-up must not overlap"),
        ([(1, 5, 1)], [], "`exit` must not be before `entry`"),
        ([(1, 1, 5)], [(1, 3, 2)], "`end` must not be before `onset`"),
        ([(1, 1, None)], [], "needs `id`, `entry`, `exit`"),
        ([(1, 1, 5)], [(1, None, 2)], "needs `id`, `onset`"),
        ([(1, 1, 5)], [(None, None, None)], "needs `id`, `onset`"),
        ([(1, date(2021, 1, 1), date(2021, 2, 1))], [(1, 3, 4)], "all numbers or all dates"),
        ([(1, date(2021, 1, 1), date(9999, 12, 31))], [], "120 years"),
        ([(1, 1, 5)], [(1, 1, 2_000_000_000)], "max_rows"),
    ],
)
def test_bad_tables(run, subjects, events, message):
    with pytest.raises(DataError, match=message):
        run(from_events, windows(*subjects), log(*events), **KEYS)
