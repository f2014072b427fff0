"""The cost of `cluster=` in the per-day models: python -m benchmarks.daily_clusters [--disk]

`--disk` reads a million households from Parquet, each case in a process of its own.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import alone, show

CLUSTERS = [None, "home", "site"]
FORMULA = "y ~ a + b + c + x"


def diary(n_subjects, n_days):
    """Households of one to five, in five sites."""
    rng, (who, day) = np.random.default_rng(0), np.divmod(np.arange(n_subjects * n_days), n_days)
    home = np.repeat(np.arange(n_subjects), rng.integers(1, 6, n_subjects))[:n_subjects]
    fixed = {name: rng.integers(2, size=n_subjects, dtype=np.int8) for name in "abc"}
    fixed |= {"x": rng.normal(size=n_subjects), "home": home, "site": home * 5 // (home[-1] + 1)}
    table = pl.DataFrame(fixed).cast({pl.Int64: pl.Int32})[who]
    return table.with_columns(
        id=who.astype(np.int32), time=day.astype(np.int32), y=rng.random(len(who)) < 0.05
    )


def fitted(source, model, cluster, se="robust"):
    start = time.perf_counter()
    source = pl.scan_parquet(source) if isinstance(source, Path) else source
    getattr(pr.Panel(source, cluster=cluster), model)(FORMULA).tidy(se)
    return time.perf_counter() - start


def in_memory():
    """The best of five runs, taken in turns."""
    for n_subjects, n_days in [(3_000, 365), (100_000, 12)]:
        table = diary(n_subjects, n_days)
        for model in ("additive", "logistic"):
            fit = partial(fitted, table, model)
            best = np.min([[fit(each) for each in CLUSTERS] for _ in range(5)], axis=0)
            jackknife = [fit(each, "jackknife") for each in CLUSTERS]
            yield [f"{n_subjects:,} × {n_days}", model, best[0], *best[1:] / best[0], *jackknife]


def on_disk():
    with tempfile.TemporaryDirectory() as folder:
        diary(3_000_000, 7).write_parquet(path := Path(folder) / "diary.parquet")
        runs = [[alone(fitted, path, "additive", each) for each in CLUSTERS] for _ in range(3)]
        for cluster, (seconds, peak) in zip(CLUSTERS, np.median(runs, axis=0), strict=True):
            yield [cluster, seconds, round(peak)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--disk", action="store_true")
    if parser.parse_args().disk:
        show("3 M subjects × 7 days, median of three", ["cluster", "seconds", "peak MB"], on_disk())
    else:
        header = ["subjects × days", "model", "seconds", "× by home", "× by site"]
        header += [f"jackknife seconds by {each or 'subject'}" for each in CLUSTERS]
        show("A fit and its errors", header, in_memory())
