"""What `cluster=` costs a weighted GEE: python -m benchmarks.gee_clusters [--homes N] [--where ...]

Each home has two subjects with up to three visits. Each fit runs in a process of its own.
"""

import argparse
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import alone, show

WHERE = ["memory", "disk", "dask"]


def write_table(path, n_homes):
    rng = np.random.default_rng(0)
    subject, visit = np.indices((2 * n_homes, 3), np.int32)
    y = rng.random(visit.shape, np.float32) < rng.random(n_homes)[subject // 2]
    leaves = rng.random(visit.shape, np.float32) < 0.05 + 0.1 * y
    seen = leaves.cumsum(1) - leaves == 0
    table = pl.DataFrame({"id": subject[seen], "time": visit[seen], "y": y[seen]})
    home = pl.col("id") // 2
    x = rng.normal(size=2 * n_homes)[subject[seen]]
    table.with_columns(home=home, site=home % 5, arm=home % 2, x=x).write_parquet(path)
    return len(table)


def workers(where):
    if where != "dask":
        return nullcontext()
    from distributed import Client

    return Client(n_workers=2, threads_per_worker=1, dashboard_address=None)


def timed(path, where, cluster):
    """The seconds of the fit, of its jackknife, and of this process's CPU in the fit."""
    pr.Panel(pr.simulate.trial()).ipw("y", "~ y").gee("y ~ treated", weights="ipw")
    source = pl.read_parquet(path) if where == "memory" else pl.scan_parquet(path)
    with workers(where) as client:
        start, cpu = time.perf_counter(), time.process_time()
        panel = pr.Panel(source, cluster=cluster, client=client).ipw("y", "~ y")
        fit = panel.gee("y ~ arm + x + time", corr="exchangeable", weights="ipw")
        fitted, cpu = time.perf_counter(), time.process_time() - cpu
        fit.tidy("jackknife")
        return fitted - start, time.perf_counter() - fitted, cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=1_000_000)
    parser.add_argument("--where", nargs="+", choices=WHERE, default=WHERE)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder) / "homes.parquet", []
        n_rows = write_table(path, options.homes)
        for where in options.where:
            results = {each: alone(timed, path, where, each) for each in (None, "home", "site")}
            (plain, _, plain_cpu), _ = results[None]
            for cluster, ((fit, jackknife, cpu), peak) in results.items():
                ratios = [fit / plain, cpu / plain_cpu]
                rows.append([where, cluster or "none", fit, *ratios, jackknife, f"{peak:,.0f}"])
    show(
        f"Weighted exchangeable GEE on {n_rows:,} rows of {options.homes:,} homes in five sites",
        ["where", "cluster", "seconds", "ratio", "CPU ratio", "jackknife seconds", "peak MB"],
        rows,
    )


if __name__ == "__main__":
    main()
