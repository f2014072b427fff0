import math
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.design.spells import Spells, axis_of, continues, deaths
from polars_recur.solvers.instants import DOUBLE, SINGLE, Instants


def block_of(table):
    (block,) = table._recipe.blocks().each(lambda block: block)
    return block


def rows(start, stop, **columns):
    return pl.DataFrame({"id": 1, "start": start, "stop": stop, **columns}, strict=False)


def random_rows(n=40, seed=1):
    rng = np.random.default_rng(seed)
    ends = rng.exponential(size=(n, 6)).cumsum(axis=1)
    frame = pl.DataFrame(
        {
            "id": np.repeat(np.arange(n), 5),
            "start": ends[:, :-1].ravel(),
            "stop": ends[:, 1:].ravel(),
            "y": rng.poisson(0.8, 5 * n),
        }
    )
    return frame.with_columns(site=pl.col("id") % 3).sample(fraction=0.8, shuffle=True, seed=seed)


@pytest.mark.parametrize(
    ("start", "stop", "message"),
    [
        ([0, 4], [5, 9], r"must not overlap.*subject 1 has \(0, 5\] and \(4, 9\]"),
        ([0, 2], [9, 3], "must not overlap"),
        ([0, 0], [5, 5], "must not overlap"),
        ([0, 5], [5, 5], r"not be empty.*\(5, 5\]"),
        ([0.3], [0.1 + 0.2], "not be empty"),
        ([7], [5], r"`stop` must be after `start`.*\(7, 5\]"),
        ([0.0], [math.inf], "finite"),
        ([math.nan], [1.0], "`start` is null"),
        ([0, 1], [1, None], "`stop` is null"),
        (["0"], ["1"], "numbers, dates or durations"),
        ([0], [date(2020, 1, 1)], "of one kind"),
    ],
)
def test_impossible_rows_are_shown(start, stop, message):
    with pytest.raises(pr.DataError, match=message):
        pr.Intervals(rows(start, stop)).collect()


def test_the_keys_are_different_columns():
    with pytest.raises(pr.RecurError, match="different columns"):
        pr.Intervals(rows([0], [1]), start="stop")


@pytest.mark.parametrize("narrow", [[], ["start"], ["stop"], ["start", "stop"]])
def test_rounding_makes_neither_an_overlap_nor_a_gap(narrow):
    frame = rows([0, 0.3, 0.1 * 7], [0.1 + 0.2, 0.7, 1]).cast(dict.fromkeys(narrow, pl.Float32))
    assert continues(block_of(pr.Intervals(frame))).tolist() == [False, True, True]


def test_dense_times_do_not_chain_into_one_instant():
    times = 2005 + np.arange(500) * 2.0**-13  # every Float32 there is
    assert Instants.of(times, SINGLE).until(times).tolist() == list(range(1, 501))


def test_times_that_differ_by_rounding_are_one_instant():
    instants = Instants.of(np.array([0.3, 0.1 + 0.2, 2005.3 - 2005.0, 0.7, 0.9]), DOUBLE)
    assert len(instants) == 3
    assert instants.until(np.array([0.2999, 0.7 - 0.4, 0.3, 0.1 * 7])).tolist() == [0, 1, 1, 2]


@pytest.mark.parametrize(
    ("origin", "unit"),
    [
        (3, 1),
        (0.25, 1.0),
        (date(2020, 3, 1), timedelta(1)),
        (datetime(2020, 3, 1, 7, 30), timedelta(1)),
        (datetime(2020, 3, 1, 7, 30, tzinfo=UTC), timedelta(1)),
        (timedelta(hours=5), timedelta(1)),
    ],
)
def test_the_scale_leads_back_to_the_times(origin, unit):
    start, stop = ([origin + n * unit for n in ends] for ends in ([0, 5], [2, 12]))
    block = block_of(pr.Intervals(rows(start, stop)))
    spells, axis = Spells.of(block), axis_of(block)
    np.testing.assert_allclose(spells.length, [2, 7])
    assert axis.times(spells.start).to_list() == start
    assert axis.given("at", stop).tolist() == spells.stop.tolist()


@pytest.mark.parametrize(
    ("times", "every", "length", "years"),
    [
        ([7, 21], 7, 7, None),
        ([202011, 202102], "1mo", 1, 1 / 12),
        ([timedelta(3), timedelta(5)], 1, 1, 1 / 365.25),
        ([date(2020, 1, 1), date(2020, 1, 15)], "1w", 7, 1 / 365.25),
        ([date(2020, 1, 1), date(2020, 7, 1)], "1q", 3, 1 / 12),
        ([datetime(2020, 1, 1), datetime(2020, 1, 1, 12)], "6h", 0.25, 1 / 365.25),
    ],
)
def test_a_panels_row_is_one_step_long(times, every, length, years):
    block = block_of(pr.Panel(pl.DataFrame({"id": 1, "time": times}), every=every))
    spells, axis = Spells.of(block), axis_of(block)
    assert spells.length.tolist() == [length, length]
    assert axis.times(spells.stop).to_list() == times
    assert axis.given("at", times).tolist() == spells.stop.tolist()
    assert years is None or axis.years(None) == years


def test_rows_after_death_are_shown():
    block = block_of(pr.Intervals(rows([0, 5], [5, 9], died=[1, 0])))
    with pytest.raises(pr.DataError, match=r"subject 1 has \(0, 5\] and \(5, 9\]"):
        deaths(block, "died")
    assert deaths(block, "died", np.array([True, False])).tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:.*is held from the start")
@pytest.mark.parametrize(("recent", "decay"), [(0, 0), (1.5, math.inf), (0, 0.7), (1.5, 0.7)])
def test_count_equals_a_plain_loop(recent, decay):
    frame = random_rows()

    def weight(age):
        return 1 if age < recent else math.exp(-decay * (age - recent))

    expected = [
        sum(y * weight(start - s) for j, _, s, y, _ in frame.rows() if j == i and s <= start)
        for i, start, *_ in frame.rows()
    ]
    found = pr.Intervals(frame).count("y", recent=recent, decay=decay).collect()
    np.testing.assert_allclose(found["y_count"], expected, atol=1e-12)


def test_blocks_disk_clusters_and_ids_change_nothing():
    frame = random_rows().with_columns(within=pl.col("id") // 3)
    tables = [
        pr.Intervals(frame),
        pr.Intervals(frame.lazy(), id=["site", "within"], cluster="site", block_rows=12),
    ]
    whole, pieces = (t.filter(pl.col("stop") > 1).count("y", decay=0.1).collect() for t in tables)
    assert_frame_equal(whole, pieces)


def test_a_count_that_fades_within_long_intervals_asks_for_a_split():
    table = pr.Intervals(rows([0, 10], [10, 100], y=[1, 1]))
    with pytest.warns(pr.RecurWarning, match="split"):
        table.count("y", recent=30, decay=math.inf).collect()
    cut = table.split("y", every=30).count("y", recent=30, decay=math.inf).collect()
    assert cut.drop("id").rows() == [(0, 10, 1, 0), (10, 40, 0, 1), (40, 70, 0, 0), (70, 100, 1, 0)]


def test_split_keeps_dates_nulls_and_the_order_of_rows():
    day = [date(2020, 1, n) for n in range(1, 11)]
    frame = rows([day[4], day[0]], [day[9], day[4]], y=[None, 2])
    cut = pr.Intervals(frame).split("y", at=[day[2], day[4], day[7]])
    assert cut.lazy().collect().drop("id").rows() == [
        (day[4], day[7], None),
        (day[7], day[9], None),
        (day[0], day[2], 0),
        (day[2], day[4], 2),
    ]
    with pytest.raises(pr.DataError, match="cannot hold a fraction"):
        pr.Intervals(frame).split("y", every=0.5).collect()
    with pytest.raises(pr.DataError, match="would make over"):
        pr.Intervals(frame).split("y", every=1e-9).collect()


PATIENTS = pl.DataFrame({"id": [1, 2, 3, 4], "days": [9, 8, 7, 6], "died": [1, 1, 0, 1]})


def from_log(events, **options):
    log = pl.DataFrame(events, ["id", "began", "ended"], orient="row")
    table = pr.Intervals.from_events(PATIENTS, log, exit="days", onset="began", **options)
    return table.collect().select("id", "start", "stop", "event", "died").rows()


def test_events_at_one_time_are_counted_and_death_is_on_the_last_row():
    assert from_log([(2, 8, 8), (1, 2.5, 3), (1, 2.5, 3)], terminal="died") == [
        (1, 0, 2.5, 2, 0),
        (1, 2.5, 9, 0, 1),
        (2, 0, 8, 1, 1),
        (3, 0, 7, 0, 0),
        (4, 0, 6, 0, 1),
    ]
    assert len(from_log([])) == 4


def test_an_episode_is_time_not_at_risk_but_a_death_in_it_is_kept():
    log = [(1, 2, 4), (1, 3, 5), (2, 6, 8), (3, 5, 20), (4, -1, 2)]
    with pytest.warns(pr.RecurWarning, match="left out 1 event"):
        found = from_log(log, end="ended", terminal="died", overlaps="merge", outside="clip")
    assert found == [
        (1, 0, 2, 1, 0),
        (1, 5, 9, 0, 1),
        (2, 0, 6, 1, 0),
        (2, 6, 8, None, 1),
        (3, 0, 5, 1, 0),
        (4, 2, 6, 0, 1),
    ]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ([(1, 0, 1)], "after its subject's entry"),
        ([(1, 10, 11)], "after its subject's entry"),
        ([(9, 1, 2)], r"`id` 9"),
        ([(1, 3, 2)], "must not be before"),
        ([(1, 1, 3), (1, 3, 4)], 'overlaps="merge"'),
        ([(1, None, 3)], "every event needs"),
        ([("1", 1, 3)], "give it one type"),
        ([(1, date(2020, 1, 1), 3)], "of one kind"),
    ],
)
def test_a_log_that_breaks_a_rule(log, message):
    with pytest.raises(pr.DataError, match=message):
        from_log(log, end="ended")
