"""Parquet beside memory: python -m benchmarks.disk ORDER [--rows N] [--alone] [--continuous]

ORDER is grouped, unsorted or daily. `--alone` leaves out the fit in memory. Needs Linux.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.scale import continuous, diary, pieces, with_rate
from benchmarks.tables import alone, show

DAYS = 455


def row_numbers(order, n_rows):
    """Those of each file."""
    if order == "daily":
        return (np.arange(day, n_rows, DAYS) for day in range(DAYS))
    if order == "grouped":
        return pieces(n_rows)
    # Multiplying by a prime spreads every file over all subjects and days.
    rng = np.random.default_rng(0)
    return (rng.permutation(rows) * 2_147_483_647 % n_rows for rows in pieces(n_rows))


def tables(order, n_rows, is_continuous=False):
    for rows in row_numbers(order, round(n_rows / 0.95)):
        table = diary(rows, DAYS).drop("age")
        yield continuous(table) if is_continuous else table


def write(folder, *options):
    for number, table in enumerate(tables(*options)):
        table.write_parquet(folder / f"{number:05}.parquet")


def bytes_written():
    return int(re.search(r"wchar: (\d+)", Path("/proc/self/io").read_text())[1])


def timed(source, repeats):
    """The median seconds, the bytes written in a fit, and its estimates."""
    found = []
    for _ in range(repeats):
        start, before = time.perf_counter(), bytes_written()
        estimates = with_rate(source).tidy()["estimate"].to_numpy()
        found.append((time.perf_counter() - start, bytes_written() - before))
    return *np.median(found, axis=0), estimates


def in_memory(n_rows, is_continuous, repeats):
    """Always in subject order, which is the quickest."""
    return timed(pl.concat(tables("grouped", n_rows, is_continuous), rechunk=True), repeats)


def main(options):
    n_rows, repeats = options.rows, 1 if options.alone else 3
    with tempfile.TemporaryDirectory() as name:
        alone(write, Path(name), options.order, n_rows, options.continuous)
        (took, written, estimates), peak = alone(timed, name, repeats)
    row = [options.order, f"{n_rows:,}", took, round(peak), written / n_rows]
    header = ["order", "rows", "seconds", "peak MB", "bytes a row written"]
    if not options.alone:
        (limit, _, expected), _ = alone(in_memory, n_rows, options.continuous, repeats)
        np.testing.assert_allclose(estimates, expected, rtol=1e-7, atol=1e-9)
        row, header = [*row, limit, took / limit], [*header, "in memory", "ratio"]
    show("One rate and 13 terms from Parquet", header, [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("order", choices=["grouped", "unsorted", "daily"])
    parser.add_argument("--rows", type=int, default=30_000_000)
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--continuous", action="store_true")
    main(parser.parse_args())
