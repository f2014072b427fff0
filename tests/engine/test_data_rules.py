"""The data rules, laziness, and what the verbs refuse."""

from datetime import date
from decimal import Decimal

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from polars.io.plugins import register_io_source

import polars_recur as pr

NAN = float("nan")
DIARY = pl.DataFrame({"id": 1, "time": [1, 2, 5], "y": [0, 1, 0], "x": [1.0, NAN, 3.0]})


@pytest.fixture(params=["eager", "in-memory", "streaming"])
def run(request):
    """Call a verb on a frame, eagerly and under each lazy engine."""

    def call(frame, verb, *args, **options):
        if request.param == "eager":
            return getattr(frame.recur, verb)(*args, **options)
        lazy = getattr(frame.lazy().recur, verb)(*args, **options)
        result = lazy.collect(engine=request.param)
        assert result.schema == lazy.collect_schema()
        return result

    return call


def test_building_a_chain_reads_no_data():
    reads = []

    def scan(columns, keep, n_rows, batch_size):
        reads.append(columns)
        yield DIARY if columns is None else DIARY.select(columns)

    source = register_io_source(scan, schema=DIARY.schema)
    panel = pr.Panel(source).lag("y").rate("y").count("y").since("y").episodes("y")
    panel = panel.with_columns(z=pl.col("y_rate") * 2).filter(pl.col("time") > 1)
    lazy = panel.lazy().recur.lag("z")
    assert "y_onset" in repr(panel)
    assert lazy.collect_schema().names() == [*panel.schema, "z_lag1"]
    assert reads == []
    assert lazy.select("z").collect()["z"].to_list() == [0, 1]
    assert len(reads) == 1


def test_a_verb_leaves_its_panel_as_it_was():
    panel = pr.Panel(DIARY)
    panel.lag("y")
    assert panel.collect().columns == DIARY.columns


def test_a_lag_goes_by_the_clock(run):
    assert run(DIARY, "lag", "y")["y_lag1"].to_list() == [None, 0, None]


@pytest.mark.parametrize("missing", [None, NAN])
def test_an_unobserved_row_has_a_history_and_adds_none(run, missing):
    frame = pl.DataFrame({"id": 1, "time": [1, 2, 3], "y": [1.0, missing, 0.0]})
    assert run(frame, "lag", "y")["y_lag1"].to_list() == [None, 1, None]
    assert run(frame, "rate", "y")["y_rate"].to_list() == [0, 1, 1]
    assert run(frame, "since", "y")["y_since"].to_list() == [None, 1, 2]
    assert run(frame, "episodes", "y")["y_onset"].to_list() == [1, None, 0]
    assert run(frame[[0, 2]], "rate", "y")["y_rate"].to_list() == [0, 1]


def test_nothing_is_filled_backwards(run):
    frame = pl.DataFrame({"id": 1, "time": [1, 2, 3], "x": [None, None, 1]})
    assert run(frame, "lag", "x").select("x", "x_lag1").rows() == [(None, None)] * 2 + [(1, None)]
    assert run(frame, "rate", "x", fill=None)["x_rate"].to_list() == [None] * 3


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_a_later_filter_or_slice_does_not_change_a_lag(engine):
    for lagged in (
        DIARY.lazy().recur.lag("y", 3),
        DIARY.lazy().with_columns(y_lag3=pl.col("y").recur.lag("time", 3).over("id")),
    ):
        for part in (lagged.filter(pl.col("time") == 5), lagged.tail(1), lagged.slice(2, 1)):
            assert part.select("y_lag3").collect(engine=engine).rows() == [(1,)]


def test_a_subject_who_changes_treatment_leaves_and_returns(run):
    frame = pl.DataFrame({"id": 1, "time": [1, 2, 3, 4, 9, 10], "drug": list("aabbba")})
    assert run(frame, "lag", "drug", fill="?")["drug_lag1"].to_list() == list("?aab?b")


def test_nan_is_not_observed_in_a_condition(run):
    assert run(DIARY, "with_columns", ill=pl.col("x") >= 3)["ill"].to_list() == [False, None, True]
    assert run(DIARY, "filter", pl.col("x") >= 3)["time"].to_list() == [5]


def test_nan_can_still_be_asked_for(run):
    result = run(DIARY, "with_columns", a=pl.col("x").fill_nan(0), b=pl.col("x").fill_null(9))
    assert result.select("a", "b", pl.col("x").is_nan()).row(1) == (0, 9, True)
    assert run(DIARY, "filter", pl.col("x").is_nan())["time"].to_list() == [2]


def test_a_selector_sees_every_column_however_few_are_asked_for():
    panel = pr.Panel(DIARY).with_columns(z=pl.sum_horizontal(cs.integer()), third=pl.nth(2))
    assert panel.lazy().select("z", "third").collect().rows() == [(2, 0), (4, 1), (6, 0)]


def test_steps_after_a_filter_that_keeps_nothing():
    panel = pr.Panel(DIARY).filter(y=7).lag("y").rate("y", recent=2, decay=1).episodes("y")
    assert panel.collect().shape == (0, 9)


@pytest.mark.parametrize("dtype", [pl.Decimal(10, 2), pl.Int128, pl.Float32, pl.UInt8])
def test_any_type_of_number_has_a_rate(dtype):
    frame = DIARY.with_columns(x=pl.Series([Decimal(1), Decimal(2), None]).cast(dtype))
    assert frame.recur.rate("x")["x_rate"].to_list() == [0, 1, 1.5]
    assert frame.select(pl.col("x").recur.rate("time"))["x"].to_list() == [0, 1, 1.5]


def test_options_may_be_narrow_numpy_integers():
    panel = pr.Panel(DIARY).lag("y", np.int8(127)).count("y", recent=np.uint8(255), decay=1)
    assert panel.collect().select("y_lag127", "y_count").row(2) == (None, 1)


@pytest.mark.parametrize("block_rows", [None, 1])
def test_a_repeated_pair(run, block_rows):
    days = [date(2001, 3, day) for day in (2, 3, 2, 2)]
    frame = pl.DataFrame({"child": [17, 17, 5, 17], "date": days, "y": [0, 0, 0, 1]})
    keys = {"id": "child", "time": "date", "block_rows": block_rows}
    message = r'1 row repeats a \(`child`, `date`\) pair, first \(17, 2001-03-02\).*="last"'
    with pytest.raises(pr.DataError, match=message):
        run(frame, "lag", "y", **keys)
    assert run(frame, "lag", "y", duplicates="first", **keys)["y_lag1"].to_list() == [None, 0, None]
    assert run(frame, "lag", "y", duplicates="last", **keys)["y_lag1"].to_list() == [1, None, None]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"id": [1, None, 1]}, {}, "`id` is null in 1 row; fill it in"),
        ({"id": [1.0, NAN, 1.0]}, {}, "`id` is null in 1 row"),
        ({"time": [1.0, NAN, NAN]}, {}, "`time` is null in 2 rows"),
        ({"time": [1, 2.5, 3]}, {}, "whole numbers, but `time` has 2.5; round it"),
        ({"time": ["1", "2", "3"]}, {}, "`time` is String; convert it"),
        ({}, {"every": 2}, "has 2, which is off the grid that starts at 1.*`every=`"),
        ({"y": [0, 2, 9]}, {}, "`y` must hold 0/1.*but has 2, 9; recode"),
        ({"y": ["yes", "?", "no"]}, {}, r"but has '\?'"),
        ({}, {"id": "ID"}, "no column `ID`; did you mean `id`"),
        ({"y_since": [1, 2, 3]}, {}, "already has a column `y_since`; pass `name=`"),
    ],
)
def test_a_broken_rule_gives_evidence_and_a_remedy(run, change, options, message):
    frame = DIARY.with_columns(pl.Series(name, v, strict=False) for name, v in change.items())
    with pytest.raises(pr.DataError, match=message):
        run(frame, "since", "y", **options)


def test_an_empty_table(run):
    with pytest.raises(pr.DataError, match="no rows; check the file"):
        run(DIARY.clear(), "lag", "y")


@pytest.mark.parametrize(
    ("verb", "args", "options", "message"),
    [
        ("lag", ["Y"], {}, "no column `Y`; did you mean `y`"),
        ("lag", ["y", 0], {}, "`lags` must be a whole number, 1 or more"),
        ("lag", ["y", []], {}, "`lags` is empty"),
        ("lag", ["y", [1, 2]], {"name": "z"}, "names one column"),
        ("lag", ["y"], {"fill": "none"}, "does not suit `y`"),
        ("lag", ["day"], {"fill": 0}, "does not suit `day`"),
        ("lag", ["arm"], {"fill": "b"}, "does not suit `arm`"),
        ("rate", [pl.col("y")], {}, "given by its name"),
        ("rate", ["day"], {}, "its type is Date"),
        ("rate", ["y"], {"at_risk": "awake"}, "no column `awake`"),
        ("rate", ["y"], {"recent": 1.5}, "`recent` must be a whole number"),
        ("rate", ["y"], {"fill": "0"}, "`fill` must be a number"),
        ("count", ["y"], {"decay": -1}, "`decay` must be a number, 0 or more"),
        ("count", ["y"], {"decay": NAN}, "`decay` must be a number"),
        ("episodes", ["y"], {"clear": -1}, "`clear` must be a whole number"),
        ("episodes", ["y"], {"unobserved": "ill"}, "one of 'clear', 'unknown'"),
        ("with_columns", [pl.col("y").shift()], {}, "looks across rows"),
        ("with_columns", [pl.col("y").mean().over("id")], {}, "looks across rows"),
        ("with_columns", [pl.col("x").backward_fill()], {}, "looks across rows"),
        ("with_columns", [], {"z": pl.Series([1, 2, 3])}, "looks across rows"),
        ("with_columns", [pl.col("time") + 1], {}, "`time` is a key"),
        ("with_columns", [pl.col("y") + "a"], {}, "polars cannot compute"),
        ("filter", [pl.col("y") > pl.col("y").mean()], {}, "looks across rows"),
        ("filter", [[True, False, True]], {}, "not a value for each row"),
        ("filter", ["y"], {}, "needs true or false, but `y` is Int64"),
        ("filter", [], {}, "needs a condition"),
    ],
)
def test_a_bad_call_is_refused_at_once(verb, args, options, message):
    frame = DIARY.with_columns(day=date(2020, 1, 1), arm=pl.lit("a", pl.Enum(["a"])))
    with pytest.raises(pr.RecurError, match=message):
        getattr(pr.Panel(frame), verb)(*args, **options)


@pytest.mark.parametrize(
    ("change", "every", "message"),
    [
        ({"time": [1, 2, 2]}, 1, "a time repeats within a subject"),
        ({"time": [1, None, 2]}, 1, "null or off the grid"),
        ({"time": [1.0, 1.5, 2.0]}, 1, "off the grid of `every`: 1.5"),
        ({}, 2, "off the grid of `every`: 2"),
        ({"time": [date(2020, 1, day) for day in (1, 2, 3)]}, "36h", "off the grid"),
        ({"y": [0, 2, 1]}, 1, "not 0/1.*: 2"),
        ({"y": ["no", "maybe", "yes"]}, 1, "not a finite number.*: maybe"),
        ({"y": [date(1970, 1, 1)] * 3}, 1, "not a finite number.*: 1970-01-01"),
    ],
)
def test_an_expression_stops_on_bad_data(change, every, message):
    frame = DIARY.with_columns(pl.Series(name, values) for name, values in change.items())
    with pytest.raises(pl.exceptions.PolarsError, match=message):
        frame.select(pl.col("y").recur.since("time", every=every).over("id"))
