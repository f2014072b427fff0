import csv
import io
from datetime import timedelta

import polars as pl
import pytest

from polars_recur.io.writing import as_csv


def rows(table):
    return list(csv.reader(io.StringIO(as_csv(table), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1", "\t1", "\r=1", "＝1"])
@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_no_cell_or_name_is_a_formula(text, dtype):
    assert rows(pl.DataFrame({text: [text]}, schema={text: dtype})) == [[f"'{text}"]] * 2


def test_all_else_is_as_it_was():
    table = pl.DataFrame({"a,b": ["-5", "x=1", None, ""], "^c$": [-1.5, 1e-300, None, 0.1]})
    assert as_csv(table) == table.write_csv()


def test_types_that_polars_does_not_write():
    table = pl.DataFrame({"t": [timedelta(days=2)], "id": [b"\x01"], "terms": [["a"]]})
    assert rows(table)[1] == ["P2D", "01", "['a']"]
