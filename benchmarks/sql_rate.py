"""Time `recur_rate` on simulated diaries: `python -m benchmarks.sql_rate [--rows N]`.

It should take at most 3 times as long as a hand-written window query, take no longer per row on
long series than on short ones, and finish under a memory limit of 1 GB.
"""

import argparse
import math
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


def measure(con, label, query):
    """Print the time that the query takes. Return its seconds and the mean rate."""
    wall, cpu = time.perf_counter(), time.process_time()
    [(mean,)] = con.sql(f"SELECT avg(rate) FROM ({query})").fetchall()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{label:<42}{wall:7.1f} s{cpu:7.1f} s CPU   mean rate {mean:.9f}", flush=True)
    return wall, mean


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=16_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(Path(folder) / "diary.db") as con:
        con.execute("SET enable_progress_bar = false; SET memory_limit = '3GB'")
        load_macros(con)
        make_diary(con, rows, 1_000)
        by_hand, expected = measure(con, "hand-written, 1,000 days a subject", HAND_WRITTEN)
        macro, mean = measure(con, "recur_rate, 1,000 days a subject", MACRO)

        con.execute("SET memory_limit = '1GB'")
        limited, limited_mean = measure(con, "recur_rate, memory_limit = '1GB'", MACRO)
        con.execute("SET memory_limit = '3GB'")
        if not all(math.isclose(each, expected, rel_tol=1e-9) for each in (mean, limited_mean)):
            raise SystemExit("the queries disagree")

        make_diary(con, rows, 100_000)
        long, _ = measure(con, "recur_rate, 100,000 days a subject", MACRO)
    show(
        f"recur_rate on {rows:,} rows",
        ["Measure", "Figure", "Target"],
        [
            ["Seconds", macro, ""],
            ["Times the hand-written query", macro / by_hand, "3 or less"],
            ["Times as long, for series 100 times as long", long / macro, "about 1"],
            ["Seconds under a limit of 1 GB", limited, "finishes"],
        ],
    )


if __name__ == "__main__":
    main()
