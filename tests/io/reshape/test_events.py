import warnings
from datetime import date, timedelta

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


@given(
    cuts=st.lists(st.integers(0, 130), min_size=4, max_size=4, unique=True).map(sorted),
    spells=st.lists(
        st.tuples(st.integers(1, 2), st.integers(-3, 130), st.integers(0, 40)), max_size=8
    ),
    every=st.sampled_from([1, 7, "1mo", "1q"]),
)
def test_counts_in_bins_against_a_loop(cuts, spells, every):
    def day(n):
        return date(2019, 12, 20) + timedelta(n)

    def step(n):
        if isinstance(every, int):
            return day(n - (n - cuts[0]) % every)
        return day(n).replace(
            month=day(n).month - (day(n).month - 1) % (3 if every == "1q" else 1), day=1
        )

    spans = [(1, cuts[2], cuts[3]), (2, cuts[1], cuts[2]), (1, cuts[0], cuts[1])]
    events = [(who, onset, onset + length) for who, onset, length in spells]
    followed = {}
    for who, entry, exit in spans:
        for n in range(entry, exit + 1):
            followed.setdefault((who, step(n)), set()).add(n)
    expected = [
        (
            who,
            start,
            sum(owner == who and any(a <= n <= b for n in days) for owner, a, b in events),
            sum(owner == who and a in days for owner, a, _ in events),
            len(days),
        )
        for (who, start), days in sorted(followed.items())
    ]
    tables = [[(who, day(a), day(b)) for who, a, b in rows] for rows in (spans, events)]
    options = {"every": every, "outside": "clip", "overlaps": "count", "follow_up": "days"}
    with warnings.catch_warnings(action="ignore", category=RecurWarning):
        steps = from_events(windows(*tables[0]), log(*tables[1]), **KEYS, **options)
    assert steps.drop("entry", "exit").sort("id", "time").rows() == expected


def test_weeks(run):
    events, keys = log((1, 2, 2), (1, 2, 2), (1, 7, 7), (1, 9, 9)), KEYS | {"end": None, "every": 7}
    counted = run(from_events, windows((1, 1, 21)), events, **keys, overlaps="count")
    assert counted.select("time", "event").rows() == [(1, 3), (8, 1), (15, 0)]
    with pytest.warns(RecurWarning, match=r"only part of 1 step.*follow_up="):
        merged = run(from_events, windows((1, 1, 20)), events, **keys, overlaps="merge")
    assert merged["event"].to_list() == [1, 1, 0]
    with pytest.raises(DataError, match=r'share a step.*overlaps="count"'):
        run(from_events, windows((1, 1, 21)), events[1:], **keys)


def test_an_id_of_two_columns_and_durations(run):
    one, two = timedelta(1), timedelta(2)
    subjects = windows((1, one, two), (1, one, two)).with_columns(home=pl.Series(["a", "b"]))
    events, keys = log((1, two, two)).with_columns(home=pl.lit("b")), KEYS | {"id": ["home", "id"]}
    steps = run(from_events, subjects, events, **keys).select("home", "time", "event")
    assert steps.rows() == [("a", one, 0), ("a", two, 0), ("b", one, 0), ("b", two, 1)]
    with pytest.raises(DataError, match=r"one of the subjects.*`home` c"):
        run(from_events, subjects, events.with_columns(home=pl.lit("c")), **keys)
