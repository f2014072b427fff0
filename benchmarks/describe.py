"""The descriptives: `python -m benchmarks.describe coverage` or `... speed`."""

import argparse
import math
from functools import partial

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import seconds, show

DAYS = 100
A, B = 2, 38  # each subject's daily risk is drawn from Beta(A, B)


def diaries(rng, n_subjects):
    risk = rng.beta(A, B, n_subjects)
    last = rng.integers(DAYS // 2, 2 * DAYS, n_subjects)
    subject, day = np.divmod(np.arange(n_subjects * DAYS), DAYS)
    table = pl.DataFrame({"id": subject, "time": day, "y": rng.random(len(day)) < risk[subject]})
    return pr.Panel(table.filter((day <= last[subject]) & (rng.random(len(day)) < 0.8)))


def coverage(runs):
    risk = A / (A + B)
    truths = [365 * risk, DAYS * risk, math.log((A + 1) * (B + 1) / (A * B))]
    rows = []
    for n_subjects in (30, 100, 500):
        rng, covered = np.random.default_rng(n_subjects), np.zeros(3)
        for _ in range(runs):
            panel = diaries(rng, n_subjects)
            tables = [
                panel.rates("y", units_per_year=365),
                panel.mean_count("y"),
                panel.lorelogram("y", max_lag=5),
            ]
            for index, (table, truth) in enumerate(zip(tables, truths, strict=True)):
                low, high = table["conf_low", "conf_high"].row(-1)
                covered[index] += low is not None and low <= truth <= high
        rows.append([n_subjects, *(100 * covered / runs)])
    header = ["Subjects", "Rate", "Mean count at day 100", "Log odds ratio at lag 5"]
    show(f"Coverage of 95% intervals in {runs:,} runs, %", header, rows)


def speed(n_subjects):
    parts = (
        pr.simulate.cohort(min(5000, n_subjects - first), seed=first).select(
            pl.col("child") + first, "day", "ill", "poor"
        )
        for first in range(0, n_subjects, 5000)
    )
    table = pl.concat(parts)
    plot = pr.Panel(table, id="child", time="day").plot
    rows = []
    for name in (name for name in dir(plot) if not name.startswith("_")):
        options = {"period": 30, "units_per_year": 365.25} if name == "rates" else {}
        draw = partial(getattr(plot, name), "ill", by="poor", **options)
        rows.append([name, seconds(draw, repeats=1), len(draw().to_json()) // 1000])
    title = f"Charts of {n_subjects:,} simulated children, {len(table):,} rows"
    show(title, ["Chart", "Seconds", "Size, kB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["coverage", "speed"])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--subjects", type=int, default=100_000)
    arguments = parser.parse_args()
    if arguments.part == "coverage":
        coverage(arguments.runs)
    else:
        speed(arguments.subjects)
