"""Each column's type, from all of its values."""

from datetime import UTC, date, datetime

import polars as pl
import pytest

from polars_recur import DataError, RecurWarning


@pytest.mark.parametrize(
    "ids",
    [
        ("007", "7"),
        ("1e5", "100000", "10E4"),
        ("12345678901234567890123", "12345678901234567890124"),
        ("9007199254740993", "1.5"),
        ("1-2-03", "40-17-03", "55-1-02"),
        ("None", "Nan", "na", "-"),
    ],
)
def test_ids_and_words_stay_as_written(column, ids):
    assert column(*ids) == list(ids)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (("9007199254740993", "-1"), [9007199254740993, -1]),
        (("1e+05", "2.5E3", ".5", "+3"), [100000, 2500, 0.5, 3]),
        (("1,234", "2,5"), [1.234, 2.5]),
        (("1,234", "0,125"), [1.234, 0.125]),
        (("1,234", "2.5"), [1234, 2.5]),
        (("1,234", "1,234,567"), [1234, 1234567]),
        (("1.234", "1.234,5"), [1234, 1234.5]),
        (("1\xa0234,5", "−2", "１２"), [1234.5, -2, 12]),
        (("1.234", "2.345"), [1.234, 2.345]),
        (("1.5", "2,5"), [1.5, 2.5]),
        (("1", ".a", "-", "NaN"), [1, None, None, None]),
    ],
)
def test_numbers(column, cells, numbers):
    assert column(*cells) == numbers


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [("id;x\n1;1,234\n", 1234, 1.234), ("id;x\n1;1.234\n", 1.234, 1234)],
)
def test_a_mark_that_reads_both_ways(read, content, point, comma):
    with pytest.raises(DataError, match=r"`x` holds '1.234'.*decimal="):
        read(content)
    assert read(content, decimal=".")["x"].item() == point
    assert read(content, decimal=",")["x"].item() == comma


def test_another_column_shows_the_mark(read):
    assert read("a;x\n2,5;1,234\n")["x"].item() == 1.234
    with pytest.warns(RecurWarning, match="`x`.*thousands"):
        assert read("a;x\n2,5;1.234\n")["x"].item() == 1234


@pytest.mark.parametrize(("last", "dtype"), [("0.5", pl.Float64), ("007", pl.String)])
def test_the_last_row_counts_as_much_as_the_first(read, last, dtype):
    cells = [*map(str, range(10_000, 15_000)), last]
    found = read("x,y\n" + "".join(f"{cell},0\n" for cell in cells))["x"]
    assert found.equals(pl.Series(cells).cast(dtype), check_dtypes=True)


def test_many_measurements_beside_a_few_odd_ones(column):
    numbers = [at + 0.0625 for at in range(3000)]
    assert column(*numbers, " 1.03125 ", "2,5", "NA") == [*numbers, 1.03125, 2.5, None]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("1", "2", "3", "4", "<5"), "holds numbers but also '<5'"),
        (("2021-03-15", "2021-03-16", "44272"), "holds dates but also '44272'"),
        (("1.1", "1.2", "1.10"), "in two ways, as in '1.1', '1.10'"),
        (("1,1", "1,2", "1,10"), "in two ways, as in '1,1', '1,10'"),
        (("950", "1.250"), "beside larger whole numbers"),
        (("1.23457E+15", "17"), "last digits are lost"),
        (("1", "#DIV/0!"), "spreadsheet errors"),
        (("ZA", "NA", "BW"), "may be a code"),
    ],
)
def test_a_doubt_is_reported_and_text_keeps_the_cells(column, cells, message):
    with pytest.warns(RecurWarning, match=message):
        column(*cells)
    assert column(*cells, text="x") == list(cells)


def test_missing_codes(column):
    assert column("1.5", "-99", "-99.0", "?", "NA", missing=[-99, "?"]) == [1.5, *[None] * 4]
    assert column("ZA", "NA", missing="NA") == ["ZA", None]
    assert column(*range(98_000, 100_000), missing=99_999)[-2:] == [99_998, None]


def test_a_missing_code_among_many_measurements(column):
    numbers = [at + 0.0625 for at in range(3000)]
    assert column(*numbers, "-99.0000", missing=-99) == [*numbers, None]


def test_ids_that_were_guarded_against_a_spreadsheet(column):
    assert column('="007"', '="7"') == ["007", "7"]


def test_a_misspelt_text_column(column):
    with pytest.raises(DataError, match="did you mean `child`"):
        column("1", name="child", text=["chlid"])


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d %B %Y"),
        *("%b %d, %Y", "%d-%b-%Y", "%Y-%m-%d 00:00:00", "%m/%d/%Y 12:00 AM", "%Y%m%d"),
    ],
)
def test_dates(column, form):
    days = [date(2021, 3, 4), date(2021, 3, 15), date(2020, 12, 1)]
    cells = [day.strftime(form).upper() for day in days]
    assert column(*cells, ".", name="VisitDate") == [*days, None]


def test_dates_that_read_both_ways(column, read):
    cells = ("03/04/2021", "5/4/2021")
    with pytest.raises(
        DataError, match=r'`x` read both ways.*date_order="dmy" or date_order="mdy"'
    ):
        column(*cells)
    assert column(*cells, date_order="dmy") == [date(2021, 4, 3), date(2021, 4, 5)]
    assert column(*cells, date_order="mdy") == [date(2021, 3, 4), date(2021, 5, 4)]
    assert read("born,seen\n03/04/2020,03/15/2021\n")["born"].item() == date(2020, 3, 4)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (("15/03/2021", "03/16/2021"), {}),
        (("2021-02-28", "0221-03-01"), {}),
        (("2021-02-28", "2021-02-30"), {}),
        (("15/03/2021", "16/03/2021"), {"date_order": "mdy"}),
    ],
)
def test_impossible_dates(column, cells, options):
    with pytest.raises(DataError, match="`x` holds dates, but"):
        column(*cells, **options)


def test_two_digit_years(column):
    with pytest.warns(RecurWarning, match="two-digit years"):
        assert column("15/03/21", "16/03/21") == [date(2021, 3, 15), date(2021, 3, 16)]
    with pytest.warns(RecurWarning, match="1965-03-15"):
        assert column("15mar65") == [date(1965, 3, 15)]
    with pytest.raises(DataError, match='date_order="ymd"'):
        column("21-03-15", "21-03-16")
    with pytest.warns(RecurWarning, match="two-digit years"):
        assert column("21-03-15", date_order="ymd") == [date(2021, 3, 15)]


def test_dates_that_a_spreadsheet_half_converted(column):
    with pytest.raises(DataError, match="swapped day and month"):
        column("2021-11-03", "2021-12-03", "13/03/2021", "14/03/2021")


def test_day_numbers_are_dates_only_under_such_a_name(column):
    with pytest.warns(RecurWarning, match="44270 being 2021-03-15"):
        assert column("44270", name="visit_date") == [date(2021, 3, 15)]
    assert column("44270", "20210315", name="candidate") == [44270, 20210315]


def test_times(column):
    assert column("2021-03-15T08:30:01.25", "15mar2021:00:00:00", "3/15/2021 1:05 PM") == [
        datetime(2021, 3, 15, 8, 30, 1, 250_000),
        datetime(2021, 3, 15),
        datetime(2021, 3, 15, 13, 5),
    ]
    noon = datetime(2021, 3, 15, 12, tzinfo=UTC)
    assert (
        column("2021-03-15T12:00Z", "2021-03-15 08:30-03:30", "2021-03-15 13:00+01") == [noon] * 3
    )
    with pytest.raises(DataError, match="only some times"):
        column("2021-03-15T12:00Z", "2021-03-15T12:00")
