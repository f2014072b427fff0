"""Files with no header, or with any blanks between the fields."""

import pytest

from polars_recur import DataError, RecurWarning

ROWS = [(1, 1, 0.5), (1, 2, None), (12, 1, 3.0)]
NAMES = ["id", "time", "y"]


@pytest.mark.parametrize(
    "text",
    [
        "id time\ty\n1\t1 0.5\n1 2   NA \n12\t1\t3\n",
        "id time\ty\n1 1\t0.5\n1 2\tNA\n12 1\t3\n",
        "  id\t\ttime y\r\n   1\t1\t\t0.5\t\r\n   1 \t 2\t.\r\n  12\t1  3",
        "# Trial, 1985\n# from the book\nid time y\n1 1 0.5\n\n1 2 NA\n12 1 3\n",
        "id time y\n1 1 0,5\n1 2 NA\n12 1 3\n",
    ],
)
def test_tabs_and_spaces(read, text):
    table = read(text)
    assert (table.columns, table.rows()) == (NAMES, ROWS)


def test_spaces_within_the_fields_of_a_tsv_file(read):
    table = read("full name\tvisit time\nAnn Lee\t2021-03-01 08:00\nBo Li\t2021-03-02 09:00\n")
    assert table.columns == ["full name", "visit time"]


def test_row_names_of_r(read):
    assert read("id time y\n1 1 1 0.5\n2 1 2 NA\n3 12 1 3\n").select(NAMES).rows() == ROWS


@pytest.mark.parametrize("separator", [",", "\t", " ", " \t"])
def test_no_header(read, separator):
    text = "1 1 0.5\n1 2 NA\n12 1 3\n".replace(" ", separator)
    with pytest.warns(RecurWarning, match="no header.*`names`"):
        table = read(text)
    assert (table.columns[0], table.rows()) == ("column_1", ROWS)
    assert read(text, names=NAMES).to_dicts()[0] == {"id": 1, "time": 1, "y": 0.5}


@pytest.mark.parametrize(
    "text", ["A01,1,0\nA01,2,1\n", "Ann,0,0\nBob,1,0\n", "m,3,f\nm,4,f\n", "Ann,3.5,1\nBob,2.5,0\n"]
)
def test_a_first_row_with_words_is_not_lost(read, text):
    with pytest.warns(RecurWarning, match="no header"):
        assert read(text).height == 2


def test_a_wide_diary_has_a_header(read):
    assert read("child,1,2\nAnn,0,1\nBob,1,1\n").columns == ["child", "1", "2"]


def test_a_description_above_the_numbers(read):
    text = "Data from a trial, 1985\n\nVariables: id, visit, outcome.\n\n1 1 .5\n1 2 .\n12 1 3\n"
    with pytest.warns(RecurWarning, match="start on line 5"):
        assert read(text, names=NAMES).rows() == ROWS


def test_names_for_a_file_that_has_its_own(read):
    assert read("a,b\n1,0\n", names=["id", "y"], header_row=1).to_dicts() == [{"id": 1, "y": 0}]
    with pytest.warns(RecurWarning, match="own names"):
        assert read("a,b\n1,0\n", names=["id", "y"]).rows() == [(1, 0)]
    assert read("a,b\nc,d\n", names=["id", "y"]).height == 2
    with pytest.raises(DataError, match="2 columns, but `names` has 3"):
        read("1,0\n", names=NAMES)


def test_a_short_row_loses_none_above_it(read):
    with pytest.warns(RecurWarning, match="1 row without the header's 3 fields"):
        table = read("id y z\n1 0 1\n2 1\n3 1 1\n4 1 0\n5 1 1\n6 0 0\n")
    assert table["id"].to_list() == [1, 2, 3, 4, 5, 6]


def test_a_tsv_file_whose_rows_end_with_a_tab(read):
    table = read("id\tplace\n1\tNew York\t\n2\tSan Jose\t\n3\tEl Paso\t\n")
    assert table["place"].to_list() == ["New York", "San Jose", "El Paso"]
