from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from polars_recur import DataError, RecurWarning
from polars_recur.io.reading import read_table

HEADER = ("child", "date", "ill", "kg")
ROWS = [("007", date(2021, 3, 12), True, 8.5), ("7", date(2021, 3, 13), False, None)]


@pytest.fixture
def workbook(tmp_path):
    def save(hidden=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "diary.xlsx")
        return tmp_path / "diary.xlsx"

    return save


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, *ROWS],
        [["Diary"], [], *([None, *row] for row in [HEADER, ROWS[0], [], ROWS[1]])],
        [
            [" child", "date ", "ill", "kg"],
            ["007", "12/03/2021", "Yes", "8,5"],
            [7, "13/03/2021", "NO", "."],
        ],
        [HEADER, ROWS[0], [7, "13mar2021", "no", "#N/A"]],
    ],
    ids=["clean", "title and margins", "typed as text", "mixed types"],
)
def test_twin(workbook, rows):
    table = read_table(workbook(data=rows))
    assert (tuple(table.columns), table.rows()) == (HEADER, ROWS)


@pytest.mark.parametrize(
    "cells",
    [
        [1 / 3, 1e-12, 0.1000000001],
        [1.234, -2.345],
        [*[1] * 1500, 0.5],
        [datetime(2021, 3, 15), datetime(2021, 3, 15, 8, 30)],
    ],
    ids=["every digit", "three decimals", "late fraction", "times"],
)
def test_cells_keep_their_values(workbook, cells):
    path = workbook(data=[["id", "x"], *enumerate(cells)])
    assert read_table(path, decimal=",")["x"].to_list() == cells


def test_a_time_of_day_is_given_no_date(workbook):
    assert read_table(workbook(data=[["id", "x"], [1, time(8, 30)]]))["x"].item() == "08:30:00"


def test_text_that_reads_both_ways(workbook):
    with pytest.raises(DataError, match="decimal="):
        read_table(workbook(data=[["id", "x"], [1, "1.234"]]))


def test_dates_as_column_names(workbook):
    path = workbook(data=[["id", date(2021, 3, 15), date(2021, 3, 16)], [1, 0, 1]])
    assert read_table(path).columns == ["id", "2021-03-15", "2021-03-16"]


def test_error_cells_are_located(workbook):
    path = workbook(data=[[], [None, "id", "x"], [None, 1, 2], [None, 2, "#DIV/0!"]])
    with pytest.warns(RecurWarning, match="1 spreadsheet error as missing, first in `x` on row 4"):
        assert read_table(path, header_row=2)["x"].to_list() == [2, None]


def test_ids_that_lost_their_last_digits(workbook):
    with pytest.warns(RecurWarning, match="`id` holds '1234567890123450'"):
        read_table(workbook(data=[["id", "x"], [1234567890123450, 1]]))


def test_notes_empty_and_hidden_sheets_are_passed_over(workbook):
    notes = [["Notes"], *[["Collected at home."]] * 5]
    path = workbook(
        notes=notes, empty=[], old=[HEADER, *ROWS], data=[HEADER, ROWS[0]], hidden=["old"]
    )
    assert read_table(path).rows() == ROWS[:1]


def test_several_tables_need_a_choice(workbook):
    path = workbook(north=[HEADER, ROWS[0]], south=[HEADER, *ROWS])
    with pytest.raises(DataError, match=r"'north', 'south'.*sheet="):
        read_table(path)
    for sheet in ("south", 2, "2"):
        assert read_table(path, sheet=sheet).rows() == ROWS
    with pytest.raises(DataError, match="did you mean `south`"):
        read_table(path, sheet="suoth")


def test_empty_and_damaged_workbooks(workbook):
    path = workbook(data=[])
    with pytest.raises(DataError, match="no table"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(DataError, match="as a workbook"):
        read_table(path)


def test_a_merged_cell_holds_for_each_of_its_rows(workbook):
    rows = [["id", "day", "sex"], [1, 1, "m"], [None, 2], [None, 3], [2, 1, "f"], [None, 2]]
    path = workbook(notes=[["Notes"]], data=[[], *([*[None] * 25, *row] for row in rows)])
    book = openpyxl.load_workbook(path)
    for cells in ("Z3:Z5", "AB3:AB4", "Z6:Z7", "AB6:AB7", "AA20:AA21", "A3:A4"):
        book["data"].merge_cells(cells)
    book.save(path)
    expected = [(1, 1, "m"), (1, 2, "m"), (1, 3, None), (2, 1, "f"), (2, 2, "f")]
    assert read_table(path).rows() == expected


def test_a_formula_that_was_never_calculated(workbook):
    with pytest.warns(RecurWarning, match="1 formula with no stored result.*cell B3"):
        assert read_table(workbook(data=[["id", "x"], [1, 2], [2, "=B2+1"]]))["x"][1] is None


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
def test_durations_and_times_of_day(tmp_path, epoch):
    columns = {
        "stay": [timedelta(hours=31), timedelta(minutes=-90), "NA"],
        "short": [timedelta(hours=3), timedelta(seconds=1.5), None],
        "long": [timedelta(days=900), timedelta(0), None],
        "seen": [time(7, 30), time(0), None],
        "born": [date(1904, 2, 1), date(1950, 1, 1), date(2021, 3, 1)],
    }
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in [["Title"], [], list(columns), *zip(*columns.values(), strict=True)]:
        book.active.append([None, *row])
    book.save(tmp_path / "a.xlsx")
    columns |= {"stay": [*columns["stay"][:2], None], "seen": ["07:30:00", "00:00:00", None]}
    assert read_table(tmp_path / "a.xlsx").to_dict(as_series=False) == columns


def test_a_sheet_with_no_header(workbook):
    assert read_table(workbook(data=[[1, 0], [2, 1]]), names=["id", "y"]).rows() == [(1, 0), (2, 1)]
