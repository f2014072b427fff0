"""`recur_exposure` equals a loop over pairs of rows."""

from datetime import date

import duckdb
import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings

import polars_recur as pr
from tests.by_hand import exposure as by_hand
from tests.sql.diaries import arguments, odd_times
from tests.verbs.exposure.cases import WINDOWS, contact_tables, tables

some = settings(max_examples=8, phases=[Phase.generate])
DIARY = pl.DataFrame({"id": [1, 1, 1, 2, 2, 2], "time": [1, 2, 3] * 2, "y": [1, 1, 0, 0, 1, 0]})
PAIR = pl.DataFrame({"id": [2], "contact": [1]})


def exposed(con, options, table=DIARY, contacts=PAIR, id="id"):
    con.register("diary", table.with_row_index("place"))
    con.register("pairs", contacts)
    call = f"recur_exposure('diary', {id}, time, y, {options})"
    return con.sql(f"SELECT exposure FROM {call} ORDER BY place").pl()["exposure"].to_list()


def assert_close(found, expected):
    """A zero must be exact."""
    np.testing.assert_allclose(np.array(found, float), np.array(expected, float), 1e-9, 1e-300)


@odd_times
@some
@given(tables(), WINDOWS)
def test_by_group(con, table, window):
    truths = by_hand.exposure(table, by_hand.same_home, **window)
    expected = [home and truth for home, truth in zip(table["home"], truths, strict=True)]
    found = exposed(con, f"within := home{arguments(**window)}", table)
    assert_close(found, expected)


@odd_times
@some
@given(tables(), WINDOWS, contact_tables())
def test_by_contacts(con, table, window, contacts):
    expected = by_hand.exposure(table, by_hand.listed(contacts), **window)
    found = exposed(con, f"contacts := 'pairs'{arguments(**window)}", table, contacts)
    assert_close(found, expected)


def test_a_huge_value_of_ones_own_and_keys_of_several_columns(con):
    table = DIARY.with_columns(y=pl.Series([1e18, 0.1, 0, 1e-9, 0, 0]))
    found = exposed(con, "within := (1 + 0 * id, nullif(time, 3) * 0)", table, id="(id, id + 1)")
    assert found == [0, 1e-9, None, 0, 1e18, None]


def test_mutual_contacts_on_one_day_of_an_hourly_table(con):
    hourly = DIARY.with_columns(time=pl.datetime(2021, 3, 1, 22) + pl.duration(hours="time"))
    contacts = PAIR.with_columns(time=date(2021, 3, 2))
    found = exposed(con, "contacts := 'pairs', mutual := true, every := '1h'", hourly, contacts)
    assert found == [0, 0, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("contacts", "message"),
    [(PAIR + 10, "nobody is exposed"), (PAIR.with_columns(time=1.5), "1 contact falls between")],
)
def test_contacts_that_meet_no_row_warn(con, contacts, message):
    with pytest.warns(pr.RecurWarning, match=message):
        exposed(con, "contacts := 'pairs'", contacts=contacts)


@pytest.mark.parametrize(
    ("options", "contacts", "message"),
    [
        ("recent := 3", PAIR, "say whose events count"),
        ("within := 'id'", PAIR, "is a quoted string"),
        ("within := id, per := 'share'", PAIR, "`per` must be one of 'count', 'rate'"),
        ("contacts := 'pairs'", PAIR.with_columns(hours=1), "Select and rename"),
        ("contacts := 'pairs'", PAIR.cast(pl.String), "cast one of them"),
        ("contacts := 'pairs'", PAIR + 0.5, "cast one of them"),
        ("contacts := 'pairs'", PAIR.with_columns(contact=None), "needs two subjects"),
        ("contacts := 'pairs'", PAIR.with_columns(weight=-1), "0 or more"),
        ("contacts := 'pairs'", PAIR.with_columns(start=3, end=2), "cannot end before"),
        ("contacts := 'pairs'", PAIR.with_columns(start=date(2021, 1, 1)), "the source's kind"),
    ],
)
def test_refusals(con, options, contacts, message):
    with pytest.raises(duckdb.InvalidInputException, match=message):
        exposed(con, options, contacts=contacts)
