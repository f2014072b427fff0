"""Time `recur_rate` on simulated diaries: `python -m benchmarks.sql_rate [--rows N]`.

It should take at most 3 times as long as one plain window sum, take no longer per row on long
series than on short ones, and finish under a memory limit of 1 GB.
"""

import argparse
import math
import statistics
import tempfile
import time
from pathlib import Path

import duckdb

from benchmarks.tables import show
from polars_recur.sql.macros import load_macros

# The obvious query, over diary(id, time, y), with recent = 30 and decay = 0.01. It checks nothing,
# and exp(0.01 * time) overflows after time 70,978.
HAND_WRITTEN = """
SELECT
    *,
    coalesce(
        (coalesce(sum(y) OVER recently, 0)
            + coalesce(sum(y * exp(0.01 * time)) OVER older, 0) * exp(-0.01 * (time - 30)))
        / nullif(count(y) OVER recently
            + coalesce(sum(exp(0.01 * time)) FILTER (y IS NOT NULL) OVER older, 0)
                * exp(-0.01 * (time - 30)), 0),
        0
    ) AS rate
FROM diary
WINDOW
    subject AS (PARTITION BY id ORDER BY time),
    recently AS (subject RANGE BETWEEN 30 PRECEDING AND 1 PRECEDING),
    older AS (subject RANGE BETWEEN UNBOUNDED PRECEDING AND 31 PRECEDING)
"""
PLAIN = "SELECT *, sum(y) OVER (PARTITION BY id ORDER BY time) AS rate FROM diary"
MACRO = "FROM recur_rate('diary', id, time, y, recent := 30, decay := 0.01)"


def make_diary(con, rows, length):
    """Shuffled series of `length` days, with 5% events and 3% of days unobserved."""
    con.execute(
        """
        CREATE OR REPLACE TABLE diary AS
        SELECT
            (i // $length)::INTEGER AS id,
            (i % $length)::INTEGER AS time,
            if(hash(i, 'seen') % 100 < 3, NULL, hash(i, 'ill') % 100 < 5)::TINYINT AS y
        FROM range($rows) AS t(i)
        ORDER BY hash(i)
        """,
        {"rows": rows, "length": length},
    )


def mean_rate(con, query):
    start = time.perf_counter()
    [(mean,)] = con.sql(f"SELECT avg(rate) FROM ({query})").fetchall()
    return time.perf_counter() - start, mean


def against_plain(con, query):
    """The median seconds of the query and of a plain window sum, in turns, and their ratio."""
    rounds = [(mean_rate(con, query)[0], mean_rate(con, PLAIN)[0]) for _ in range(5)]
    ours, plain = map(statistics.median, zip(*rounds, strict=True))
    return ours, plain, ours / plain


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=3_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(Path(folder) / "diary.db") as con:
        con.execute("SET enable_progress_bar = false; SET memory_limit = '1GB'")
        load_macros(con)
        make_diary(con, rows, 1_000)
        if not math.isclose(
            mean_rate(con, MACRO)[1], mean_rate(con, HAND_WRITTEN)[1], rel_tol=1e-9
        ):
            raise SystemExit("the queries disagree")
        found = [
            ["0 or 1", *against_plain(con, MACRO)],
            ["any number", *against_plain(con, MACRO.replace(" y,", " y * 2.5,"))],
        ]
        make_diary(con, rows, 50_000)
        found.append(["0 or 1, series of 50,000 days", *against_plain(con, MACRO)])
    header = ["Values", "Seconds", "One plain window sum", "Ratio"]
    show(f"recur_rate on {rows:,} shuffled rows, within 1 GB", header, found)


if __name__ == "__main__":
    main()
