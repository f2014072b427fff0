"""Made the two `format_2_*.duckdb.gz`, which every later version must open and update.

Do not make them again: they stand for the stores that users already have.
"""

import gzip
import tempfile
from datetime import date
from pathlib import Path

import polars as pl

import polars_recur as pr
from tests.monitor import format_1

SUBJECTS, COUNTS = (
    Path(__file__).with_name(f"format_2_{k}.duckdb.gz") for k in ("subjects", "counts")
)
FORMULA = (
    "ill_onset ~ area + high + ill_lag2 + ill_count + met + home_ill + dynamic(ill_onset_rate)"
)
OPTIONS = format_1.OPTIONS | {"singular": "drop"}
KEYS = {
    "time": "onset",
    "by": "area",
    "reported": "received",
    "id": "case",
    "since": date(2021, 2, 1),
}
RULES = {"false_alarm_rate": 0.001, "min_cases": 2, "holidays": [date(2021, 3, 8)]}


def table():
    """That of format 1, with an id of two columns."""
    number = pl.col("child").str.slice(1).cast(pl.Int64)
    return format_1.table().with_columns(
        home=number // 4, child=(number % 4).cast(pl.String).str.zfill(2)
    )


def panel_of(rows):
    pairs = table()["home", "child"].unique().sort("home", "child")
    contacts = pairs.with_columns(
        other_home="home", other=pl.col("child").shift(fill_value="01"), weight=0.5
    )
    return (
        pr.Panel(rows, id=["home", "child"], time="date", cluster="home")
        .with_columns(high=pl.col("Ill") > 0.5)
        .episodes("ill", clear=1, unobserved="unknown")
        .rate("ill_onset", recent=3, decay=0.1, at_risk="ill_at_risk")
        .count("ill", recent=4, decay=float("inf"))
        .lag("ill", 2, fill=0)
        .since("ill")
        .exposure("ill", within="home", recent=2, decay=0.5, per="rate", name="home_ill")
        .exposure("ill", contacts=contacts, name="met")
        .filter('"Ill" < 0.98')
    )


def cases():
    """Four a day, and on the 20th of March sixty more."""
    row = pl.int_range(260)
    onset = pl.date(2021, 2, 1) + pl.duration(days=pl.when(row < 200).then(row // 4).otherwise(47))
    return pl.select(
        case=pl.format("k{}", row),
        onset=onset,
        received=onset + pl.duration(days=row % 3 // 2),
        area=pl.when((row % 2 == 0) | (row >= 200)).then(pl.lit("town")).otherwise(pl.lit("farm")),
    )


def stored_cases():
    return cases().filter(pl.col("received") <= date(2021, 3, 20))


def make_subjects(path):
    rows = format_1.stored(table())
    with panel_of(rows.head(-5)).monitor(path, FORMULA, by="area", **OPTIONS) as monitor:
        monitor.update(rows.with_columns(note=pl.lit("late")).tail(5))


def make_counts(path):
    pr.Counts(stored_cases(), **KEYS).monitor(path, withdrawn="void", **RULES).close()


if __name__ == "__main__":
    for target, make in {SUBJECTS: make_subjects, COUNTS: make_counts}.items():
        with tempfile.TemporaryDirectory() as folder, target.open("xb") as fixture:
            make(path := Path(folder, "store"))
            fixture.write(gzip.compress(path.read_bytes(), mtime=0))
