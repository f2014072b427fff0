"""Expressions as SQL text give what they gave before."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.verbs.sql_text import as_sql, from_sql

A, X, DAY, WORD = pl.col("a"), pl.col("x"), pl.col("day"), pl.col('the "word"')
RNG = np.random.default_rng(1)
ROWS = pl.DataFrame(
    {
        "a": pl.Series(RNG.integers(-40, 40, 300)).scatter(range(0, 300, 11), None),
        "x": pl.Series(RNG.normal(0, 5, 300)).scatter(range(0, 300, 7), None),
        "day": pl.Series(RNG.integers(18_000, 19_000, 300)).cast(pl.Date),
        'the "word"': RNG.choice(["it's", "1.5", "B"], 300),
    }
)


@pytest.mark.parametrize(
    "expression",
    [
        (A < 12) & ~(X >= -0.1),
        A / 3 - -2 * X**2,
        A // 7 + A % -3,
        X // 2.5,
        A.is_in([1, -2]) | X.is_between(0, 1e-1, closed="left") | X.is_null(),
        pl.when(A > 1).then(pl.lit("it's")).when(X < 0).then(WORD),
        X.abs().log() + X.abs().log10() + A.fill_null(0).clip(0, 9).sqrt(),
        (date(2020, 6, 1) < DAY).cast(pl.Int8) + DAY.dt.weekday() + DAY.dt.month(),
        (DAY - date(2020, 1, 1)).dt.total_days(),
        WORD.str.to_lowercase().is_in(["1.5", "b"]) ^ WORD.str.contains("^i"),
        WORD.replace_strict({"B": 1, "1.5": 2}, default=0),
        (pl.col("a", "x") * 2).name.suffix("_twice"),
        pl.max_horizontal("a", "x") + pl.sum_horizontal("a", "x"),
        pl.sql_expr("x * 2 + 1 > a AND a IN (1, 2)"),
    ],
    ids=str,
)
def test_an_expression_comes_back(expression):
    texts = as_sql(expression, ROWS.schema)
    found = ROWS.select(from_sql(text).alias(name) for name, text in texts.items())
    assert_frame_equal(found, ROWS.select(expression), check_dtypes=False, rel_tol=1e-12)


@pytest.mark.parametrize("expression", [X.hash(), X.map_batches(abs, return_dtype=float)], ids=str)
def test_what_sql_cannot_say_is_refused(expression):
    with pytest.raises(pr.RecurError, match="give it as text"):
        as_sql(expression, ROWS.schema)


def test_a_panel_takes_sql_text():
    table = pl.DataFrame(
        {"id": 1, "time": [1, 2], "a b": [1, 2], "t": pl.Series([37.8, 37], dtype=pl.Float32)}
    )
    panel = pr.Panel(table).with_columns('"a b" / 3.0 AS third', copy="a b").filter("t >= 37.8")
    assert panel.collect()["third", "copy"].rows() == [(1 / 3, 1)]
    for text, cause in [
        ("a b >", "neither a column"),
        ("tme", "did you mean"),
        ("sum(t)", "across rows"),
    ]:
        with pytest.raises(pr.RecurError, match=cause):
            pr.Panel(table).with_columns(z=text)
