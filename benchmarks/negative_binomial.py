"""Time the negative binomial model: `python -m benchmarks.negative_binomial [--subjects N]`.

Errors by cluster should take under 1.3 times as long as robust errors by subject.
"""

import argparse
from functools import partial

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.likelihood_coverage import counts
from benchmarks.tables import seconds, show


def fit(table, formula):
    return table.negative_binomial(formula).tidy("robust")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=1_000_000)
    n_subjects = parser.parse_args().subjects
    cohort = pr.simulate.cohort()
    daily = pr.Panel(cohort, id="child", time="day")
    formula = "ill ~ " + " + ".join(list(pr.simulate.COHORT_EFFECTS)[1:])
    rows = [[f"{len(cohort):,} daily rows", seconds(partial(fit, daily, formula), repeats=3)]]
    totals = counts(np.random.default_rng(0), n_subjects, 0.8).with_columns(
        home=pl.col("id") // 3, site=pl.col("id") * 5 // n_subjects
    )
    for cluster in (None, "home", "site"):
        work = partial(fit, pr.Intervals(totals, cluster=cluster), "y ~ arm + x")
        rows.append(
            [f"{n_subjects:,} subjects, by {cluster or 'subject'}", seconds(work, repeats=1)]
        )
    show("Fits with robust errors", ["Table", "Seconds"], rows)


if __name__ == "__main__":
    main()
