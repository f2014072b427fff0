"""Time `exposure` beside `count`: python -m benchmarks.exposure [subjects, 4000 or more]"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import alone

DAYS, NEIGHBOURS = 100, 20


def diary(n_subjects):
    """Households of four, scattered at one subject to a unit of area. 5% of days are ill."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(n_subjects), DAYS)
    x, y = rng.uniform(0, math.sqrt(n_subjects), (2, n_subjects))
    columns = {"id": subject, "time": np.tile(np.arange(DAYS), n_subjects), "home": subject // 4}
    ill = (rng.random(len(subject)) < 0.05).astype(np.int8)
    return pl.DataFrame({**columns, "ill": ill, "x": x[subject], "y": y[subject]})


def seconds(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def refused(panel):
    try:
        panel.exposure("ill", near=("x", "y"), radius=1e6).collect()
    except pr.RecurError:
        return
    raise AssertionError("the radius was not refused")


def from_disk(path, who):
    start = time.perf_counter()
    pr.Panel(pl.scan_parquet(path)).exposure("ill", **who).sink_parquet(path.with_stem("out"))
    return time.perf_counter() - start


def main(n_subjects=100_000):
    table = diary(n_subjects)
    panel = pr.Panel(table)
    rng = np.random.default_rng(1)
    own = np.repeat(np.arange(n_subjects), NEIGHBOURS)
    contacts = pl.DataFrame({"id": own, "contact": rng.integers(n_subjects, size=len(own))})
    near = {"near": ("x", "y"), "radius": math.sqrt(NEIGHBOURS / math.pi)}
    print(f"{len(table):,} rows\n\n| Verb | Seconds | Times its own-history verb |\n|---|---|---|")
    for window in ({"recent": 7, "decay": math.inf}, {"recent": 7, "decay": 0.1}):
        for per in ("count", "rate"):
            own = seconds(getattr(panel, per)("ill", **window).collect, 3)
            taken = seconds(panel.exposure("ill", within="home", per=per, **window).collect, 2)
            print(f"| within, {per}, decay {window['decay']} | {taken:.2f} | {taken / own:.1f} |")
    for name, who in {"near": near, "contacts": {"contacts": contacts}}.items():
        print(f"| {name} | {seconds(panel.exposure('ill', **who).collect, 1):.2f} | |")
    print(f"| a radius refused | {seconds(lambda: refused(panel), 1):.2f} | |")
    with tempfile.TemporaryDirectory() as folder:
        table.write_parquet(path := Path(folder) / "diary.parquet")
        for name, who in {"within": {"within": "home"}, "near": near}.items():
            taken, peak = alone(from_disk, path, who)
            print(f"| {name}, Parquet to Parquet, {peak:,.0f} MB at most | {taken:.2f} | |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
