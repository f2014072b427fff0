"""Made `format_1.duckdb.gz`, which every later version must open and update.

Do not make it again: it stands for the stores that users already have.
"""

import gzip
import tempfile
from pathlib import Path

import polars as pl

import polars_recur as pr

FIXTURE = Path(__file__).with_name("format_1.duckdb.gz")
FORMULA = "ill_onset ~ area + Ill + ill_lag2 + ill_count + dynamic(ill_onset_rate)"
OPTIONS = {"at_risk": "ill_at_risk", "weights": "w"}


def table():
    """By arithmetic, so that it depends on no random generator."""
    row = pl.int_range(24 * 24)
    child, day, scrambled = row // 24, row % 24, row * row * 7919 % 1009
    rows = pl.select(
        child=pl.format("c{}", child + 10),
        date=pl.date(2021, 3, 1) + pl.duration(days=day),
        ill=(scrambled % 5 == 0).cast(pl.Int8),
        Ill=scrambled / 1000,
        w=1 + child % 3 / 2,
        area=(child % 2).replace_strict({0: "town", 1: "farm"}).cast(pl.Enum(["town", "farm"])),
    )
    return rows.filter(pl.int_range(pl.len()) % 11 != 5)


def stored(rows):
    return rows.filter(pl.col("date").dt.day() <= 20)


def panel_of(rows):
    return (
        pr.Panel(rows, id="child", time="date")
        .episodes("ill", clear=1, unobserved="unknown")
        .rate("ill_onset", recent=3, decay=0.1, at_risk="ill_at_risk")
        .count("ill", recent=4, decay=float("inf"))
        .lag("ill", 2, fill=0)
        .since("ill")
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, FIXTURE.open("xb") as fixture:
        path = Path(folder, "store")
        panel_of(stored(table())).monitor(path, FORMULA, by="area", **OPTIONS).close()
        fixture.write(gzip.compress(path.read_bytes(), mtime=0))
