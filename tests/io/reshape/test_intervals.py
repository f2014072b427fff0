from datetime import date, datetime

import polars as pl
import pytest

from polars_recur import DataError, RecurError, RecurWarning
from polars_recur.io.reshape import from_intervals

KEYS = {"id": "id", "start": "start", "stop": "stop", "event": "ill"}


def spells(*rows):
    return pl.DataFrame(list(rows), schema=["id", "start", "stop", "ill"], orient="row")


def test_the_event_falls_on_the_last_step_and_gaps_stay_gaps(run):
    table = spells(("b", 4, 6, "no"), ("a", -1, 1, None), ("b", 0, 2, "Yes")).with_columns(
        dose=pl.Series([10, 20, 30])
    )
    steps = run(from_intervals, table, **KEYS)
    assert steps.columns == [*table.columns, "time"]
    assert steps.select("id", "time", "ill", "dose").rows() == [
        *(("b", 5, 0, 10), ("b", 6, 0, 10)),
        *(("a", 0, 0, 20), ("a", 1, None, 20)),
        *(("b", 1, 0, 30), ("b", 2, 1, 30)),
    ]


@pytest.mark.parametrize("kind", [date, datetime])
def test_dates_by_the_week(run, kind):
    table = spells((1, kind(2020, 2, 22), kind(2020, 3, 7), True))
    steps = run(from_intervals, table, **KEYS, every="1w", time="week")
    assert steps.select("week", "ill").rows() == [(date(2020, 2, 29), 0), (date(2020, 3, 7), 1)]


def test_whole_floats_and_no_rows(run):
    table = spells((1, 0, 2.0, 1))
    assert run(from_intervals, table, **KEYS)["time"].to_list() == [1, 2]
    assert run(from_intervals, table.clear(), **KEYS).shape == (0, 5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 0, 9, 0), (1, 2, 3, 0), (1, 5, 6, 1)], r"overlap; found 2.*`id` 1, `start` 2"),
        ([(1, 3, 3, 1)], r"empty.*`start` 3, `stop` 3, `ill` 1"),
        ([(1, 3, 2, 0)], "empty"),
        ([(1, 0, 2.5, 0)], "whole numbers.*2.5"),
        ([(1, 0.5, 2.5, 0)], "whole numbers.*0.5"),
        ([(1, 0, float("nan"), 0)], "needs `id`, `start`, `stop`"),
        ([(None, 0, 1, 0)], "needs `id`"),
        ([(1, 0, 1, 2)], "`ill` must hold"),
        ([(1, 0, date(2021, 1, 1), 0)], "all numbers or all dates"),
        ([(1, "0", "1", 0)], "`start` is String"),
        ([(1, datetime(2021, 1, 1), datetime(2021, 1, 2, 8), 0)], "whole days"),
        ([(1, date(2021, 1, 1), date(2201, 1, 1), 0)], "120 years.*2201"),
        ([(1, 0, 5, 0), (2, 0, 2_000_000_000, 0)], "2,000,000,005 rows.*`id` 2"),
        ([(1, 0, 10**15, 0)], "steps"),
    ],
)
def test_bad_intervals(run, rows, message):
    with pytest.raises(DataError, match=message):
        run(from_intervals, spells(*rows), **KEYS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "stop"}, "two columns `stop`"),
        ({"stop": "stpo"}, "did you mean `stop`"),
        ({"every": 2}, "off the grid"),
        ({"every": 0}, "`every`"),
        ({"max_rows": 2}, "raise `max_rows`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(RecurError, match=message):
        from_intervals(spells((1, 0, 3, 1)), **KEYS | options)


STAYS = pl.DataFrame(
    {
        "home": [1, 1, 2, 2, 3, 3],
        "id": 1,
        "start": [0, 2] * 3,
        "stop": [2, 5] * 3,
        "ill": [1, 0] * 3,
    }
)
BY_HOME = {"id": ["home", "id"], "start": "start", "stop": "stop"}


def test_each_of_several_events_falls_on_one_step(run):
    steps = run(
        from_intervals, STAYS.with_columns(died=1 - pl.col("ill")), **BY_HOME, event=["ill", "died"]
    )
    assert steps["ill"].to_list() == [0, 1, 0, 0, 0] * 3
    assert steps["died"].to_list() == [0, 0, 0, 0, 1] * 3


@pytest.mark.parametrize(("name", "values"), [("Died", [0] * 5 + [1]), ("d", ["no", "yes"] * 3)])
def test_a_carried_column_that_looks_like_an_event(run, name, values):
    stays = STAYS.with_columns(pl.Series(name, values), male=1, smoking_status=pl.col("ill"))
    with pytest.warns(RecurWarning, match=rf'`{name}` looks like an event.*\["ill", "{name}"\]'):
        run(from_intervals, stays, **BY_HOME, event="ill")
    assert run(from_intervals, stays, **BY_HOME, event="ill", carry=name).height == 15
