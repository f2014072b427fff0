"""Each verb against a plain loop, in every way of running it."""

import math

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal, assert_series_equal

import polars_recur as pr
from polars_recur.engine.disk.store import DiskStore
from polars_recur.engine.stores import MemoryStore
from tests.by_hand import history
from tests.verbs.diaries import diaries, episode_rules, windows

few = settings(max_examples=15)

# A random diary may well have one row long after the others.
pytestmark = pytest.mark.filterwarnings("ignore:.*far from the other times")


def ways(diary, verb, *args, **options):
    """The verb's result eagerly, lazily, in several blocks, and spilled to disk."""
    frame, rows = diary.frame, len(diary.frame)
    options |= {"every": diary.every}
    yield getattr(frame.recur, verb)(*args, **options)
    yield getattr(frame.lazy().recur, verb)(*args, **options).collect()
    yield getattr(frame.recur, verb)(*args, **options, block_rows=rows // 3)
    yield getattr(frame.lazy().recur, verb)(*args, **options, block_rows=rows // 5).collect()


def check(diary, results, expected, **expressions):
    """Each result keeps the input as it was, and it and the expressions have `expected` columns."""
    native = diary.frame.with_columns(e.over("id").alias(name) for name, e in expressions.items())
    for result in [*results, native]:
        assert_frame_equal(result.select(diary.frame.columns), diary.frame)
        for name in expressions if result is native else expected:
            wanted = pl.Series(name, expected[name], dtype=pl.Float64, strict=False)
            assert_series_equal(result[name].cast(pl.Float64), wanted, rel_tol=1e-9, abs_tol=1e-9)


def test_the_ways_do_use_several_blocks_and_the_disk():
    frame = pl.DataFrame({"id": [1, 2, 3, 4] * 3, "time": [1] * 4 + [2] * 4 + [3] * 4})
    in_memory = pr.Panel(frame, block_rows=len(frame) // 3)._recipe.blocks()
    spilled = pr.Panel(frame.lazy(), block_rows=len(frame) // 5)._recipe.blocks()
    assert (type(in_memory.store), type(spilled.store)) == (MemoryStore, DiskStore)
    assert min(len(in_memory), len(spilled)) > 1


@few
@given(diaries(), st.sampled_from([1, 2, 5, 70]), st.sampled_from([None, 0, -1.5]))
def test_lag(diary, k, fill):
    expected = {"z": diary.by_hand(history.lag, "x", k=k, fill=fill)}
    native = pl.col("x").recur.lag("time", k, fill=fill, every=diary.every)
    check(diary, ways(diary, "lag", "x", k, fill=fill, name="z"), expected, z=native)


@few
@given(diaries())
def test_lags_of_an_event(diary):
    expected = {f"y_lag{k}": diary.by_hand(history.lag, "event", k=k, fill=0) for k in (1, 3)}
    results = (
        result.cast(dict.fromkeys(expected, pl.Int8))
        for result in ways(diary, "lag", "y", [1, 3], fill=0)
    )
    check(
        diary, results, expected, y_lag3=pl.col("y").recur.lag("time", 3, fill=0, every=diary.every)
    )


@given(
    diaries(),
    windows,
    st.sampled_from([("y", "event"), ("x", "x")]),
    st.sampled_from([None, "awake"]),
    st.sampled_from([0.0, 0.25, None]),
)
def test_rate(diary, window, columns, at_risk, fill):
    (col, plain), options = columns, window | {"fill": fill}
    expected = {"z": diary.by_hand(history.rate, plain, only=at_risk, **options)}
    native = pl.col(col).recur.rate("time", at_risk=at_risk, every=diary.every, **options)
    check(diary, ways(diary, "rate", col, at_risk=at_risk, name="z", **options), expected, z=native)


@few
@given(diaries(), windows, st.sampled_from([("y", "event"), ("x", "x")]))
def test_count(diary, window, columns):
    col, plain = columns
    expected = {"z": diary.by_hand(history.count, plain, **window)}
    native = pl.col(col).recur.count("time", every=diary.every, **window)
    check(diary, ways(diary, "count", col, name="z", **window), expected, z=native)


@few
@given(diaries())
def test_since(diary):
    expected = {"y_since": diary.by_hand(history.since, "event")}
    native = pl.col("y").recur.since("time", every=diary.every)
    check(diary, ways(diary, "since", "y"), expected, y_since=native)


@given(diaries(), episode_rules)
def test_episodes(diary, rule):
    expected = {
        f"y_{function.__name__}": diary.by_hand(function, "event", **rule)
        for function in (history.onset, history.at_risk, history.episode)
    }
    check(
        diary,
        ways(diary, "episodes", "y", **rule),
        expected,
        y_onset=pl.col("y").recur.onset("time", every=diary.every, **rule),
        y_at_risk=pl.col("y").recur.at_risk("time", every=diary.every, **rule),
    )


def observed(value):
    return value is not None and not math.isnan(value)


@few
@given(diaries())
def test_with_columns(diary):
    high = [x > 1 if observed(x) else None for x in diary.frame["x"]]
    results = ways(diary, "with_columns", (pl.col("x") > 1).alias("high"), one=1)
    check(diary, results, {"high": high, "one": [1] * len(high)})


@few
@given(diaries())
def test_filter(diary):
    keep = [observed(x) and x > 0 and bool(awake) for x, awake in diary.frame["x", "awake"].rows()]
    for result in ways(diary, "filter", pl.col("x") > 0, awake=True):
        assert_frame_equal(result, diary.frame.filter(pl.Series(keep)))


@few
@given(diaries())
def test_a_filter_hides_rows_from_later_steps_only(diary):
    before = diary.by_hand(history.count, "event")
    after = diary.by_hand(history.count, "event", only="awake")
    expected = [row[1:] for row in zip(diary.frame["awake"], before, after, strict=True) if row[0]]
    for source, block_rows in [(diary.frame, None), (diary.frame.lazy(), 1)]:
        panel = pr.Panel(source, every=diary.every, block_rows=block_rows)
        panel = panel.count("y", name="before").filter("awake").count("y", name="after")
        assert panel.lazy().select("before", "after").collect().rows() == expected


def history_of(frame, every, window, rule):
    panel = pr.Panel(frame, every=every).lag("event", [1, 2]).since("event")
    panel = panel.rate("event", at_risk="awake", **window).count("event", **window)
    return panel.episodes("event", **rule).collect()


@few
@given(diaries(), windows, episode_rules, st.integers(0, 14))
def test_today_and_the_future_never_change_todays_history(diary, window, rule, today):
    later, past = pl.col("step") >= today, pl.col("step") <= today
    changed = diary.frame.with_columns(
        event=pl.when(later).then(1 - pl.col("event").fill_null(0)).otherwise("event"),
        awake=pl.when(later).then(~pl.col("awake")).otherwise("awake"),
    )
    original, *others = (
        history_of(frame, diary.every, window, rule)
        .filter(past)
        .select("^event_(lag.|since|rate|count)$")
        for frame in (diary.frame, changed, changed.filter(past))
    )
    for other in others:
        assert_frame_equal(other, original, check_exact=True)


@few
@given(diaries(), windows, episode_rules)
def test_a_null_row_is_as_good_as_absent(diary, window, rule):
    with_nulls = history_of(diary.frame, diary.every, window, rule).drop_nulls("event")
    if len(with_nulls):
        absent = history_of(diary.frame.drop_nulls("event"), diary.every, window, rule)
        assert_frame_equal(with_nulls, absent, check_exact=True)


@pytest.mark.parametrize("recent", [0, 30])
def test_after_a_long_gap_the_rate_is_the_weighted_mean_of_the_old_values(recent):
    frame = pl.DataFrame({"id": 1, "time": [1, 2, 3, 5003, 5004], "y": [1, 0, 1, 0, 0]})
    old = (math.exp(-2) + 1) / (math.exp(-2) + math.exp(-1) + 1)
    verb = frame.recur.rate("y", recent=recent, decay=1)["y_rate"]
    native = frame.select(pl.col("y").recur.rate("time", recent=recent, decay=1))["y"]
    for rate in (verb, native):
        assert rate[3:].to_list() == pytest.approx([old, 0], rel=1e-11)


def test_a_long_diary_neither_overflows_nor_drifts():
    frame = pl.DataFrame({"id": 1, "time": range(20_001)}).with_columns(y=pl.col("time") % 2)
    verb = frame.recur.rate("y", decay=1)["y_rate"]
    native = frame.select(pl.col("y").recur.rate("time", decay=1))["y"]
    assert [verb[-1], native[-1]] == pytest.approx([1 / (1 + math.exp(-1))] * 2, rel=1e-11)


def test_one_subjects_size_stays_out_of_anothers_count():
    frame = pl.DataFrame({"id": [1, 1, 2, 2], "time": [1, 2, 1, 2], "x": [1e18, 1e18, 0.1, 0.0]})
    assert frame.recur.count("x", recent=1, decay=math.inf)["x_count"].to_list() == [
        0,
        1e18,
        0,
        0.1,
    ]
