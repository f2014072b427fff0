from datetime import date

import pandas as pd
import polars as pl
import pyreadstat
import pytest

from polars_recur import DataError, RecurWarning
from polars_recur.io.reading import read_table

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


@pytest.fixture
def save(tmp_path):
    def write(kind, columns, **options):
        path = tmp_path / f"diary.{kind}"
        WRITERS[kind](pd.DataFrame(columns), str(path), **options)
        return path

    return write


@pytest.mark.parametrize("kind", WRITERS)
def test_plain_columns(save, kind):
    days = [date(2021, 3, 15), date(2021, 3, 16)]
    table = read_table(save(kind, {"id": ["007", ""], "day": days, "n": [None, 2], "kg": [8.5, 9]}))
    assert table.dtypes == [pl.String, pl.Date, pl.Int64, pl.Float64]
    assert table.rows() == [("007", days[0], None, 8.5), (None, days[1], 2, 9)]


@pytest.mark.parametrize(("kind", "form"), [("dta", "%tdDD/NN/CCYY"), ("xpt", "DDMMYYD10")])
def test_dates_in_a_rare_display_format(save, kind, form):
    path = save(kind, {"day": [366.0]}, variable_format={"day": form})
    assert read_table(path)["day"].item() == date(1961, 1, 1)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels(save, kind):
    codes = {"water": [3, 1, None], "ill": [1, 2, 2], "fever": [0, 1, 0]}
    labels = {
        "water": {1: "well", 2: "river", 3: "tap"},
        "ill": {1: "Yes", 2: "No"},
        "fever": {0: "absent", 1: "present"},
    }
    path = save(kind, codes, variable_value_labels=labels)
    table = read_table(path)
    assert table.rows() == [("tap", True, 0), ("well", False, 1), (None, False, 0)]
    assert table["water"].dtype == pl.Enum(["well", "tap"])
    assert read_table(path, labels=False).to_dict(as_series=False) == codes


def test_a_labelled_code_among_measurements(save):
    path = save("sav", {"age": [31, 99]}, variable_value_labels={"age": {99: "refused"}})
    with pytest.warns(RecurWarning, match="`age` keeps its codes.*99 = refused"):
        assert read_table(path)["age"].to_list() == [31, 99]
    assert read_table(path, missing=99)["age"].to_list() == [31, None]


def test_declared_missing_values(save):
    spss = save("sav", {"x": [1, 98, -9]}, missing_ranges={"x": [{"lo": 97, "hi": 99}, -9]})
    stata = save("dta", {"x": [1, "a", "b"]}, missing_user_values={"x": ["a", "b"]})
    for path in (spss, stata):
        assert read_table(path)["x"].to_list() == [1, None, None]


@pytest.mark.parametrize("kind", [*WRITERS, "sas7bdat"])
def test_a_damaged_file(read, kind):
    with pytest.raises(DataError, match="cannot read"):
        read("id,y\n1,0\n", name=f"diary.{kind}")
