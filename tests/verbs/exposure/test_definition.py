"""`exposure` equals a loop over pairs of rows, wherever the blocks are."""

import math
import warnings

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_recur as pr
from tests.by_hand import exposure as by_hand
from tests.verbs.exposure.cases import WINDOWS, contact_tables, tables

BLOCKS = st.sampled_from([(False, None), (False, 5), (True, 1), (True, 3)])
KERNELS = [
    ({}, lambda d: 1.0),
    ({"kernel": "linear"}, lambda d: 1 - d / 5),
    ({"kernel": "exponential", "bandwidth": 2}, lambda d: math.exp(-d / 2)),
    ({"kernel": "gaussian", "bandwidth": 2}, lambda d: math.exp(-(d**2) / 8)),
]


def check(table, blocks, window, tie, needs=(), **who):
    is_lazy, block_rows = blocks
    panel = pr.Panel(table.lazy() if is_lazy else table, block_rows=block_rows)
    with warnings.catch_warnings(action="ignore", category=pr.RecurWarning):  # of odd times
        found = panel.exposure("y", **window, **who).collect()["y_exposure"].to_list()
    expected = by_hand.exposure(table, tie, **window)
    for row, value, truth in zip(table.to_dicts(), found, expected, strict=True):
        if any(row[name] is None for name in needs):
            assert value is None
        else:  # a zero must be exact, and a tiny value right in its own digits
            assert value == pytest.approx(truth, rel=1e-9, abs=1e-300)


@given(tables(), BLOCKS, WINDOWS)
def test_by_group(table, blocks, window):
    check(table, blocks, window, by_hand.same_home, ["home"], within="home")


@given(tables(), BLOCKS, WINDOWS, st.sampled_from(KERNELS))
def test_by_distance(table, blocks, window, kernel):
    tie = by_hand.within_radius(5, kernel[1])
    check(table, blocks, window, tie, ["u"], near=("u", "v"), radius=5, **kernel[0])


@given(tables(), BLOCKS, WINDOWS, contact_tables())
def test_by_contacts(table, blocks, window, contacts):
    check(table, blocks, window, by_hand.listed(contacts), contacts=contacts)


@pytest.mark.parametrize("order", ["latlon", "lonlat"])
def test_on_the_globe_across_the_date_line_and_the_pole(order):
    places = [(0, 179.9), (0.2, -179.8), (89.9, 0), (89.9, 180), (60, 10), (60, 11.5), (61, 10)]
    rows = [(i, t, 1.0, *place) for i, place in enumerate(places) for t in (1, 2)]
    table = pl.DataFrame(rows, ["id", "time", "y", "u", "v"], orient="row")
    tie = by_hand.within_radius(100, lambda d: 1 - d / 100, by_hand.haversine)
    near = ("u", "v") if order == "latlon" else ("v", "u")
    check(table, (False, None), {}, tie, near=near, radius=100, coordinates=order, kernel="linear")
    assert sum(value > 0 for value in by_hand.exposure(table, tie)) == 6
