"""A text file, however it was saved, gives the frame of its clean twin."""

import gzip
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from polars_recur import DataError, RecurWarning
from polars_recur.io.reading import read_table

CLEAN = """child,date,ill,kg,village
007,2021-03-12,yes,8.5,São João
007,2021-03-13,no,,São João
7,2021-03-12,no,10.25,Ribeira
7,2021-03-13,,11,Ribeira
"""
EXPECTED = pl.DataFrame(
    {
        "child": ["007", "007", "7", "7"],
        "date": [date(2021, 3, 12), date(2021, 3, 13)] * 2,
        "ill": [True, False, False, None],
        "kg": [8.5, None, 10.25, 11.0],
        "village": ["São João", "São João", "Ribeira", "Ribeira"],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)
QUOTED = "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines())
TWINS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "byte-order mark and quotes": QUOTED.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows code page": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ã", "a\u0303", 1),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": QUOTED.replace(".", ","),
    "bars": CLEAN.replace(",", "|"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Diary, Salvador 2021\n\n" + CLEAN,
    "title as wide as the table": "Diary, by day, of fever, cough, and rash\n" + CLEAN,
    "comments": "# Diary\n#a,b,c,d,e\n" + CLEAN,
    "spaces in the header alone": HEADER.replace(",", ", ") + "\n" + BODY,
    "padded title": "Diary,,,,\n,,,,\n" + CLEAN,
    "title over semicolons": "Diary, Salvador, 2021\n" + CLEAN.replace(",", ";"),
    "export details": "Exported,2021-04-01\nBy,AL\n\n" + CLEAN,
    "group names": "Who,,What,,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n   \n,,,,\n"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "spaces around quotes": QUOTED.replace('","', '" , "'),
    "spaces before quotes": QUOTED.replace('","', '", "'),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "joined files": CLEAN.replace("\n7,", f"\n{HEADER}\n7,", 1),
    "any case": CLEAN.replace("yes", "YES").replace("no", "No", 1),
    **{f"missing as {code}": CLEAN.replace(",,", f",{code},") for code in ["NA", "N/A", ".", "na"]},
}


@pytest.mark.parametrize("kind", TWINS)
def test_twin(read, kind):
    assert_frame_equal(read(TWINS[kind]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,,1,29.75,\n", "totals or notes.*Total"),
        (CLEAN + "\nSource: field team, second round\n\n", "totals or notes.*Source"),
        (f"{HEADER}\n,,,(kg),\n{BODY}", "not data.*kg"),
        (f"{HEADER}\nChild,Day of visit,Ill?,Weight,Home\n{BODY}", "not data.*Weight"),
        (f"Diary,Salvador,Bahia,Brazil,2021\n{CLEAN}", "taken from row 2"),
        (f"Diary,by day,of fever,cough,and rash\n\n{CLEAN}", "taken from row 3"),
        (f"a,b,c,,\n{CLEAN}", "taken from row 2"),
        (CLEAN.encode().replace("ã".encode(), b"\xe3", 1), "few bytes, first on line 2"),
    ],
)
def test_twin_with_a_warning(read, content, message):
    with pytest.warns(RecurWarning, match=message):
        assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    "content",
    [
        "name,a,b\nBo Li,1,2\nCy Wu,3,4\nAnn Lee,,\n",
        "surgery,a,b\npartial,1,2\nnone,3,4\ntotal,5,6\n",
        "id,a,b\nA1,-,-\nA2,3,4\nA3,5,6\n",
    ],
)
def test_data_at_the_edges_are_not_taken_for_notes(read, content):
    assert read(content).height == 3


def test_names_may_be_days_or_absent(read):
    assert read("Diary\nid,1,2,3\nA,0,1,0\n").columns == ["id", "1", "2", "3"]
    assert read(",id,y\n0,A,1\n1,B,0\n").columns == ["column_1", "id", "y"]


@pytest.mark.parametrize("separator", ",\t ")
def test_row_names_from_r(read, separator):
    table = read('"id","y"\n"1",7,0\n"2",8,NA\n'.replace(",", separator))
    assert table.rows(named=True)[1] == {"column_1": 2, "id": 8, "y": None}


def test_spaces_separate_only_a_table(read):
    assert read("id  day y\n1   1   0\n1   2   1\n").rows() == [(1, 1, 0), (1, 2, 1)]
    assert read("full name\nAnn Lee\nBo Li\n").columns == ["full name"]


def test_quotes_keep_what_is_in_them(read):
    rows = read('id,note\n1,"a, ""b""\nc"\n2,5" tall\n3,\n4,6" tall\n').rows()
    assert rows == [(1, 'a, "b"\nc'), (2, '5" tall'), (3, None), (4, '6" tall')]


def test_ditto_marks_that_swallow_rows(read):
    with pytest.warns(RecurWarning, match="`town` seems to hold whole rows"):
        read('id,day,town\n1,1,Ribeira\n1,2,"\n1,3,"\n')


def test_a_header_alone_is_an_empty_table(read):
    assert read("id,day\n").shape == (0, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\ufeff", "no table"),
        ("\n,,\n", "no table"),
        ("id,*\n1,0\n", "for a pattern"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:15] + b"x" * 20, "cannot read"),
        ("id,y,y \n1,0,1\n", "repeats 'y'"),
        ("id,kg\n1,8\n2,8,5\n3,9\n", "line 3 has 3 fields but the header has 2"),
        ("id,kg\n1,A,8\n2,B,9\n", "line 2 has 3 fields"),
        ('id,note\n1,"open\n2,b\n3,c\n', "line 2 has a quote"),
        ("id,town\n1,Москва\n".encode("cp1251"), "pass its `encoding`"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01", "neither text"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize("row", ["9,1", "9,1,5,"])
def test_an_uneven_row_is_named_wherever_it_is(read, row):
    with pytest.warns(RecurWarning, match=r"1 row without the header's 3 fields \(line 1002\)"):
        assert read("id,day,y\n" + "1,2,3\n" * 1000 + f"{row}\n1,2,3\n").height == 1002


def test_an_unlikely_code_page_is_reported_and_can_be_named(read):
    content = "id,town\n1,Čáslav\n".encode("cp1250")
    with pytest.warns(RecurWarning, match="Èáslav.*encoding"):
        read(content)
    assert read(content, encoding="cp1250")["town"].item() == "Čáslav"


def test_a_code_page_that_shows_only_late(read):
    content = ("id,town\n" + "1,Ribeira\n" * 120_000 + "2,São João\n").encode("cp1252")
    assert read(content)["town"][-1] == "São João"


def test_header_row_and_separator_overrule(read):
    assert read("a:b\nc:d\n1:2\n", header_row=2, separator=":").to_dicts() == [{"c": 1, "d": 2}]


def test_a_regular_file_stays_on_disk(tmp_path):
    path = tmp_path / "diary [2].csv"
    path.write_text("Diary\n" + CLEAN + "8,2021-03-12,no,9,\n", encoding="utf-8")
    assert "Csv SCAN" in read_table(path, lazy=True).explain()
