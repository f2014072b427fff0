"""By size and shape: python -m benchmarks.scale [history] [rate] [shapes] [clusters]"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.sql_rate import HAND_WRITTEN, make_diary
from benchmarks.tables import alone, seconds, show

FLAGS = [f"x{j}" for j in range(11)]
FIXED = f"y ~ {' + '.join(FLAGS)}"
DYNAMIC = f"{FIXED} + dynamic(y_rate)"


def diary(rows, n_days):
    """Row number r is subject r // n_days on day r % n_days. A twentieth of rows are absent."""
    row, subject = pl.col("row"), pl.col("row") // n_days
    return (
        pl.DataFrame({"row": rows})
        .filter(row.hash(1) % 20 > 0)
        .select(
            *((subject.hash(2 + j) % 3 == 0).cast(pl.Int8).alias(x) for j, x in enumerate(FLAGS)),
            id=subject.cast(pl.Int32),
            time=(row % n_days).cast(pl.Int32),
            age=subject.hash(20) % 36 + row % n_days / 30.4,
            y=(row.hash(0) % 100 < 2 + subject.hash(21) % 6).cast(pl.Int8),
        )
    )


def pieces(n_rows):
    return (
        np.arange(first, min(first + 2_000_000, n_rows)) for first in range(0, n_rows, 2_000_000)
    )


def with_rate(source, formula=DYNAMIC, **options):
    """The fit of most benchmarks: one rate and 13 terms, to the curves and their errors."""
    fit = pr.Panel(source, **options).rate("y", recent=30, decay=0.01).additive(formula)
    fit.cumulative()
    return fit


def continuous(table):
    """Each flag becomes a number that changes daily."""
    noise = pl.struct("id", "time").hash
    return table.with_columns((noise(j) % 10_000 / 1000).alias(x) for j, x in enumerate(FLAGS))


def with_history(_):
    table = pl.concat((diary(rows, 455) for rows in pieces(10_500_000)), rechunk=True)
    tables = {"0 or 1, fixed": table, "continuous, changing daily": continuous(table)}
    rows = [
        [name, 1e9 * seconds(partial(with_rate, each), 7) / len(each)]
        for name, each in tables.items()
    ]
    show("One rate and 13 terms, 10 M rows in memory", ["other terms", "ns a row"], rows)


def nanoseconds_a_row(n_subjects, n_days):
    table = pl.concat((diary(rows, n_days) for rows in pieces(n_subjects * n_days)), rechunk=True)
    repeats = 5 if len(table) < 2e7 else 2
    return len(table), 1e9 * seconds(
        lambda: table.recur.additive(f"{FIXED} + age").cumulative(), repeats
    ) / len(table)


def shapes(most_rows):
    sizes = [
        (7_000, 455),
        (70_000, 455),
        (round(most_rows / 0.95 / 455), 455),
        (200, 10_000),
        (1_000_000, 10),
    ]
    found = [alone(nanoseconds_a_row, *size) for size in sizes]
    base = found[0][0][1]
    rows = [
        [f"{n:,} × {days:,}", f"{n_rows:,}", each, each / base, round(peak)]
        for (n, days), ((n_rows, each), peak) in zip(sizes, found, strict=True)
    ]
    show(
        "Additive fit in memory, 13 terms",
        ["subjects × days", "rows", "ns a row", "to the first", "peak MB"],
        rows,
    )


def rate(_):
    con, rows = duckdb.connect(), []
    con.execute("SET enable_progress_bar = false")
    make_diary(con, 4_000_000, 1000)
    for order in ("shuffled", "by subject"):
        if order == "by subject":
            con.execute("CREATE OR REPLACE TABLE diary AS FROM diary ORDER BY id, time")
        panel = pr.Panel(con.table("diary").pl().rechunk()).rate("y", recent=30, decay=0.01)
        query = f"SELECT avg(rate) FROM ({HAND_WRITTEN})"
        np.testing.assert_allclose(
            panel.collect()["y_rate"].mean(), con.sql(query).fetchall()[0][0], rtol=1e-9
        )
        ours, theirs = (
            seconds(panel.collect),
            seconds(lambda query=query: con.sql(query).fetchall(), 3),
        )
        rows.append([order, ours, theirs, theirs / ours])
    show(
        "A decayed rate on 4 M rows",
        ["rows", "Panel.rate, seconds", "DuckDB window, seconds", "ratio"],
        rows,
    )


def fit_by_cluster(path, model, cluster):
    start = time.perf_counter()
    panel = pr.Panel(pl.scan_parquet(path), cluster=cluster)
    getattr(panel, model)(f"{FIXED} + age").tidy()
    return time.perf_counter() - start


def clusters(_):
    """A million households of two, or five sites whose subjects are interleaved."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "diary.parquet"
        table = pl.concat(diary(each, 5) for each in pieces(10_000_000))
        table.with_columns(home=pl.col("id") // 2, site=pl.col("id") % 5).write_parquet(path)
        for model in ("additive", "gee", "proportional"):
            runs = [
                [alone(fit_by_cluster, path, model, cluster) for cluster in (None, "home", "site")]
                for _ in range(2)
            ]
            took, peak = np.min(runs, axis=0).T
            rows.append([model, took[0], *(took[1:] / took[0]), round(peak[0]), round(peak.max())])
    header = ["fit", "seconds", "households, ratio", "sites, ratio", "peak MB", "with clusters"]
    show("Clusters on 9.5 M Parquet rows: the better of two runs", header, rows)


if __name__ == "__main__":
    parts = {"history": with_history, "rate": rate, "shapes": shapes, "clusters": clusters}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rows", type=int, default=100_000_000)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.rows)
