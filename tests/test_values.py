from datetime import date
from decimal import Decimal

import polars as pl
import pytest
from polars.testing import assert_series_equal

import polars_recur as pr
from polars_recur import values


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([1, 0, None], dtype=pl.UInt64),
        pl.Series([1.0, -0.0, float("nan")]),
        pl.Series([Decimal("1.00"), Decimal(0), None]),
        pl.Series([True, False, None]),
        pl.Series([" Yes", "NO ", None]),
        pl.Series(["TRUE", "false", None], dtype=pl.Categorical),
        pl.Series(["yes", "no", None], dtype=pl.Enum(["yes", "unused", "no"])),
    ],
    ids=lambda column: str(column.dtype),
)
def test_every_spelling_of_an_event(column):
    assert_series_equal(values.binary(column.alias("y")), pl.Series("y", [1, 0, None], pl.Int8))
    assert values.numeric(column).to_list() == [1, 0, None]


@pytest.mark.parametrize("dtype", [pl.Null, pl.String, pl.Float64, pl.Boolean])
def test_a_column_of_nulls_is_never_observed(dtype):
    assert values.binary(pl.Series([None, None], dtype=dtype)).to_list() == [None, None]


@pytest.mark.parametrize(
    ("read", "column", "evidence"),
    [
        (values.binary, [1, 2, 1], "has 2;"),
        (values.binary, [0, 257, -1], "has -1, 257;"),
        (values.binary, [0.5, 1.0], "has 0.5;"),
        (values.binary, ["yes", "", "NA"], "has '', 'NA';"),
        (values.binary, list(range(20)), "has 2, 3, 4, 5, 6, 7 and 12 more"),
        (values.binary, [date(1970, 1, 1)], "its type is Date"),
        (values.numeric, [1.0, float("-inf")], "has -inf;"),
        (values.numeric, ["1.5"], "has '1.5';"),
    ],
)
def test_other_values_are_shown(read, column, evidence):
    with pytest.raises(pr.DataError, match=f"`y` must hold .*{evidence}"):
        read(pl.Series("y", column))
