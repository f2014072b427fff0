from datetime import date

import polars as pl
import pytest

from polars_recur import DataError, RecurError
from polars_recur.io.reshape import from_wide


def diary(*names):
    return pl.DataFrame({"id": ["a"]} | {name: [at] for at, name in enumerate(names)})


def test_several_variables_and_a_day_that_one_lacks(run):
    table = pl.DataFrame(
        {
            "id": ["b", "a"],
            "ill_10": [1, None],
            "ill_2": [0, 1],
            "illness": ["x", "y"],
            "Temp2": [36.5, 39.0],
        }
    )
    steps = run(from_wide, table, id="id", prefixes=["ill_", "temp"], time="day")
    assert steps.columns == ["id", "illness", "day", "ill", "temp"]
    assert steps.rows() == [
        *(("b", "x", 2, 0, 36.5), ("b", "x", 10, 1, None)),
        *(("a", "y", 2, 1, 39.0), ("a", "y", 10, None, None)),
    ]
    assert run(from_wide, table.clear(), id="id", prefixes="ill").height == 0


@pytest.mark.parametrize(
    ("prefix", "names", "times"),
    [
        ("", ["-1", "0"], [-1, 0]),
        ("day", ["day-1", "day 02"], [1, 2]),
        ("day", ["day_-1", "day.1"], [-1, 1]),
        ("", ["2021-03-31", "2021-04-01"], [date(2021, 3, 31), date(2021, 4, 1)]),
        ("d", ["d20210331", "d_2021_04_01"], [date(2021, 3, 31), date(2021, 4, 1)]),
        ("", ["31/03/2021", "01/04/2021"], [date(2021, 3, 31), date(2021, 4, 1)]),
    ],
)
def test_names_give_the_times(prefix, names, times):
    steps = from_wide(diary(*names), id="id", prefixes={"ill": prefix})
    assert steps.rows() == [("a", times[0], 0), ("a", times[1], 1)]


def test_names_that_read_both_ways():
    with pytest.raises(DataError, match="date_order"):
        from_wide(diary("y 03/04/2021"), id="id", prefixes="y")
    steps = from_wide(diary("y 03/04/2021"), id="id", prefixes="y", date_order="dmy")
    assert steps["time"].item() == date(2021, 4, 3)


def test_one_prefix_within_another():
    assert from_wide(diary("q_1", "q2_1"), id="id", prefixes=["q", "q2"]).rows() == [("a", 1, 0, 1)]


def test_days_of_different_types(run):
    table = diary("y1").with_columns(y2=pl.lit(None, pl.String), y3=0.5, y4=True)
    assert run(from_wide, table, id="id", prefixes="y")["y"].to_list() == [0, None, 0.5, 1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (diary("il_1"), "no column is named 'ill'.*did you mean `il`"),
        (diary("ill_1", "ill_01"), "`ill_1` and `ill_01` are both time 1"),
        (diary("ill_1", "ill_2b"), "'ill_2b'"),
        (diary("ill_1", "time"), "two columns `time`"),
        (diary("ill_1", "ill"), "two columns `ill`"),
        (pl.concat([diary("ill_1")] * 2), "one row a subject.*`id` a"),
        (diary("ill_1").with_columns(id=None), "needs `id`"),
        (diary("ill_1").with_columns(ill_2=pl.lit("?")), r"`ill_2` holds text, '\?'"),
        (diary("ill_1").with_columns(ill_2=date(2021, 1, 1)), "one type"),
    ],
)
def test_bad_diaries(run, table, message):
    with pytest.raises(DataError, match=message):
        run(from_wide, table, id="id", prefixes="ill")


@pytest.mark.parametrize("prefixes", ["", [], 3, {"ill": None}])
def test_bad_prefixes(prefixes):
    with pytest.raises(RecurError, match="`prefixes`"):
        from_wide(diary("1"), id="id", prefixes=prefixes)


def test_an_id_of_two_columns(run):
    diary = pl.DataFrame({"home": [1, 2], "child": [1, 1], "ill1": [0, 1]})
    steps = run(from_wide, diary, id=["home", "child"], prefixes="ill")
    assert steps.rows() == [(1, 1, 1, 0), (2, 1, 1, 1)]
