import polars as pl
import pytest

import polars_recur as pr

TABLE_I = {"111111": 155, "100000": 36, "111100": 21, "110000": 21, "111110": 19, "111000": 15}


def table_of(patterns):
    rows = [
        (subject, visit, 0 if mark == "1" else None)
        for subject, pattern in enumerate(patterns)
        for visit, mark in enumerate(pattern)
    ]
    return pl.DataFrame(rows, ["id", "time", "y"], orient="row")


@pytest.mark.parametrize("block_rows", [None, 200])
def test_zieglers_table_comes_back_from_null_or_absent_rows(block_rows):
    table = table_of(pattern for pattern, n in TABLE_I.items() for _ in range(n))
    for each in (table, table.drop_nulls()):
        patterns = each.lazy().recur.missing_patterns("y", block_rows=block_rows)
        assert patterns.select("pattern", "n_subjects").rows() == list(TABLE_I.items())
        assert patterns["monotone"].all()
        assert patterns["share"][0] == pytest.approx(155 / 267)


def test_each_kind_is_named():
    patterns = table_of(["111", "110", "101", "011", "000"]).recur.missing_patterns("y")
    assert patterns.select("kind", "monotone").rows() == [
        ("complete", True),
        ("dropout", True),
        ("intermittent", False),
        ("late entry", False),
        ("never observed", True),
    ]


def test_visits_after_the_end_are_not_missing():
    table = table_of(["111", "110"]).with_columns(stop=2 - pl.col("id"))
    patterns = pr.Panel(table).missing_patterns("y", end="stop")
    assert patterns.select("pattern", "kind").rows() == [("111", "complete"), ("11-", "complete")]
