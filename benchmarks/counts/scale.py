"""The latest week of many series, from Parquet: `python -m benchmarks.counts.scale [N] [WEEKS]`.

The default is 500,000 series of 312 weeks, with a row for every week: 156 million rows.
"""

import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import alone, show


def write(folder, n_series, n_weeks):
    """A file for each week, as a feed would leave them. The labels are text."""
    rng, series = np.random.default_rng(0), pl.int_range(n_series, eager=True)
    labels = pl.DataFrame(
        {
            "disease": "disease " + (series % 200).cast(pl.String),
            "county": "county " + (series // 200).cast(pl.String),
        }
    )
    level, phase = np.exp(rng.uniform(-2, 4, n_series)), rng.uniform(0, 7, n_series)
    for week in range(n_weeks):
        cases = rng.poisson(level * np.exp(0.5 * np.cos(week * 0.1204 + phase))).astype(np.int32)
        day = pl.lit(17532 + 7 * week).cast(pl.Date)
        labels.with_columns(week=day, cases=cases).write_parquet(Path(folder, f"{week}.parquet"))


def check(folder, source):
    files = f"{folder}/*.parquet"
    table = pl.scan_parquet(files) if source == "Parquet" else duckdb.read_parquet(files)
    counts = pr.Counts(table, time="week", count="cases", by=["disease", "county"], every="1w")
    wall, cpu = time.perf_counter(), time.process_time()
    alerts = counts.alerts(start="latest")
    return time.perf_counter() - wall, time.process_time() - cpu, 100 * alerts["alert"].mean()


def main(n_series=500_000, n_weeks=312):
    with tempfile.TemporaryDirectory() as folder:
        alone(write, folder, n_series, n_weeks)
        found = ((source, *alone(check, folder, source)) for source in ("Parquet", "DuckDB"))
        show(
            f"{n_series:,} series of {n_weeks} weeks",
            ["Source", "Seconds", "CPU seconds", "Percent in alert", "Peak MB"],
            ([source, *figures, round(peak)] for source, figures, peak in found),
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
