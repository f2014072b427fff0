from datetime import date, datetime, time, timedelta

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


MARCH = date(2021, 3, 1)
SINCE_1960, SINCE_1582 = (MARCH - date(1960, 1, 1)).days, (MARCH - date(1582, 10, 14)).days
MORNING = datetime(2021, 3, 1, 8)


@pytest.mark.parametrize(
    ("kind", "forms", "cell", "expected"),
    [
        ("sav", "MOYR8 QYR8 WKYR10 ADATE10", SINCE_1582 * 86400, MARCH),
        ("sav", "DATETIME20 YMDHMS19", SINCE_1582 * 86400 + 8 * 3600, MORNING),
        ("sav", "TIME8 DTIME11", 31 * 3600, timedelta(hours=31)),
        ("sav", "TIME8", 8 * 3600, time(8)),
        ("sav", "WKDAY3 MONTH3 F8.2", 3, 3),
        ("xpt", "MONYY7 YYMMN6 NLDATE20 YYQ6 YEAR4 EURDFDD8 E8601DA10", SINCE_1960, MARCH),
        ("xpt", "DATETIME22.3 NLDATM30 DTDATE9", SINCE_1960 * 86400 + 8 * 3600, MORNING),
        ("xpt", "TIME8 HHMM5", 31 * 3600, timedelta(hours=31)),
        ("dta", "%tc", (SINCE_1960 * 86400 + 8 * 3600) * 1000, MORNING),
        ("dta", "%tC", (SINCE_1960 * 86400 + 8 * 3600 + 27) * 1000, MORNING),
        ("dta", "%tw %tm %tq %th %ty", 2021, 2021),
    ],
)
def test_time_cells(save, kind, forms, cell, expected):
    formats = {f"x{at}": form for at, form in enumerate(forms.split())}
    path = save(kind, {name: [float(cell), None] for name in formats}, variable_format=formats)
    assert read_table(path).rows() == [(expected,) * len(formats), (None,) * len(formats)]
    assert read_table(path, codes="x0")["x0"][0] == cell


def test_a_missing_code_among_dates(save):
    path = save("dta", {"day": [366.0, 99999999.0]}, variable_format={"day": "%td"})
    assert read_table(path, missing=99999999)["day"].to_list() == [date(1961, 1, 1), None]
    with pytest.raises(DataError, match=r"holds 99999999.*`missing`"):
        read_table(path)


def test_a_missing_code_that_may_be_a_real_date(save):
    path = save("dta", {"born": [366.0, 999.0]}, variable_format={"born": "%td"})
    with pytest.warns(RecurWarning, match="1962-09-26 in `born` was read as missing"):
        assert read_table(path, missing=999)["born"].to_list() == [date(1961, 1, 1), None]


def test_single_precision_is_the_number_that_stata_shows(tmp_path):
    columns = {"temp": [37.8, 99.9, 36.6], "big": [99999999, 123456792, 1]}
    pd.DataFrame(columns, dtype="float32").to_stata(tmp_path / "a.dta", write_index=False)
    table = read_table(tmp_path / "a.dta", missing=[99.9, 99999999])
    assert table.rows() == [(37.8, None), (None, 123456792), (36.6, 1)]


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("visit", {1: "before", 2: "during", 4: "after"}),
        ("t", {0: "Baseline", 3: "Month 3", 6: "6 months"}),
        ("y", {0: "None", 1: "One", 2: "2 episodes", 3: "3 or more"}),
        ("n_falls", {0: "did not fall", 1: "fell", 2: "fell again"}),
    ],
)
def test_a_labelled_visit_or_count_stays_a_number(save, name, labels):
    path = save("sav", {name: list(labels)}, variable_value_labels={name: labels})
    with pytest.warns(RecurWarning, match="seems to number visits or to count"):
        assert read_table(path)[name].to_list() == list(labels)
    assert read_table(path, codes=name)[name].to_list() == list(labels)
    assert read_table(path, text=name)[name].to_list() == list(labels.values())


@pytest.mark.parametrize("labels", [["Site 1", "Site 2"], ["1 male", "2 female"]])
def test_a_numbered_category_is_no_slope(save, labels):
    path = save("sav", {"x": [1, 2]}, variable_value_labels={"x": dict(enumerate(labels, 1))})
    assert read_table(path)["x"].to_list() == labels
