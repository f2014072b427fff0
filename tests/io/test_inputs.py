"""pandas frames and Arrow tables give what the same polars frame gives."""

from datetime import date, datetime

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

DIARY = pr.simulate.cohort(120, 8, seed=1, effects={"Intercept": 0.2}).select(
    id=pl.format("c{}", "child"),
    time=pl.lit(date(2021, 3, 1)) + pl.duration(days="day"),
    ill=pl.when(pl.int_range(pl.len()) % 13 > 0).then(pl.col("ill") == 1),
    age=pl.when(pl.int_range(pl.len()) % 17 > 0).then("age"),
    sex=pl.col("male").replace_strict({0: "f", 1: "m"}),
)
KINDS = {
    "pandas": lambda: DIARY.to_pandas(),
    "pandas with NaN for null": lambda: DIARY.cast({"ill": pl.Float64}).to_pandas(),
    "pandas with nullable types": lambda: DIARY.to_pandas().convert_dtypes(),
    "pandas on Arrow": lambda: DIARY.to_pandas(use_pyarrow_extension_array=True),
    "pandas of objects": lambda: pd.DataFrame(DIARY.to_dicts(), dtype=object),
    "pandas with categories": lambda: DIARY.to_pandas().astype(
        {"id": "category", "sex": "category"}
    ),
    "pandas with the keys as its index": lambda: DIARY.to_pandas().set_index(["id", "time"]),
    "pandas shuffled": lambda: DIARY.to_pandas().sample(frac=1, random_state=1),
    "Arrow table": lambda: DIARY.to_arrow(),
    "Arrow in chunks": lambda: pa.concat_tables([DIARY[:9].to_arrow(), DIARY[9:].to_arrow()]),
    "Arrow with dictionaries": lambda: DIARY.cast({"sex": pl.Categorical}).to_arrow(),
    "Arrow batch": lambda: DIARY.rechunk().to_arrow().to_batches()[0],
    "DuckDB relation": lambda: duckdb.connect().from_arrow(DIARY.to_arrow()),
}


def fitted(table):
    return pr.Panel(table).rate("ill").additive("ill ~ age + sex + ill_rate", singular="drop")


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_fit(kind):
    fit, expected = fitted(KINDS[kind]()), fitted(DIARY)
    assert fit.n_rows == expected.n_rows == DIARY.drop_nulls().height
    assert_frame_equal(fit.tidy(), expected.tidy(), rel_tol=1e-9)


def test_the_order_of_categories_sets_the_reference():
    table = DIARY.to_pandas().astype({"sex": pd.CategoricalDtype(["m", "unused", "f"])})
    assert fitted(table).tidy()["term"][2] == "sex[T.f]"


def test_a_category_of_numbers_is_not_a_slope():
    table = DIARY.with_columns(pl.col("ill").cast(pl.Int8), site=pl.col("id").rank("dense") % 3 * 5)
    fit = pr.Panel(table.to_pandas().astype({"site": "category", "ill": "category"})).additive
    found, expected = fit("ill ~ site").tidy(), pr.Panel(table).additive("ill ~ C(site)").tidy()
    assert found["term"].to_list() == ["Intercept", "site[T.5]", "site[T.10]"]
    assert_frame_equal(found.drop("term"), expected.drop("term"))


def test_every_way_that_pandas_says_missing():
    table = pd.DataFrame(
        {
            "id": [1, 2],
            "time": [1, 1],
            "text": pd.Series(["a", np.nan], dtype=object),
            "truth": pd.Series([True, np.nan], dtype=object),
            "whole": pd.array([3, pd.NA]),
            "born": [datetime(2020, 1, 1), pd.NaT],
            "level": pd.Categorical(["x", None]),
        }
    )
    assert pr.Panel(table).collect().rows() == [
        (1, 1, "a", True, 3, datetime(2020, 1, 1), "x"),
        (2, 1, None, None, None, None, None),
    ]


def test_a_pandas_diary_whose_columns_are_numbers():
    table = pd.DataFrame({1: [0], 2: [1]}, index=pd.Index(["A"], name="id"))
    assert pr.from_wide(table, id="id", prefixes={"ill": ""}).rows() == [("A", 1, 0), ("A", 2, 1)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("diary.csv", "read_table"),
        (pd.Series([1]), "got a Series"),
        (pd.DataFrame([[1, 1, 1]], columns=["id", "time", "id"]), "'id' is repeated"),
        (np.zeros((2, 2)), "got a ndarray"),
        (pd.DataFrame({"id": [1, "a"], "time": [1, 1]}), "`id` mixes types"),
    ],
)
def test_what_is_no_table(table, message):
    with pytest.raises(pr.DataError, match=message):
        pr.Panel(table)


def test_later_changes_to_a_pandas_frame_do_not_reach_the_panel():
    table = pd.DataFrame({"id": [1], "time": [1], "x": [1.0]})
    panel = pr.Panel(table)
    table.loc[0, "x"] = 2.0
    assert panel.collect()["x"].item() == 1


def test_groups_from_cut():
    table = DIARY.to_pandas().assign(group=lambda rows: pd.cut(rows["age"], [0, 9, 18, 99]))
    terms = pr.Panel(table).additive("ill ~ group").tidy()["term"].to_list()
    assert terms == ["Intercept", "group[T.(9, 18]]", "group[T.(18, 99]]"]
