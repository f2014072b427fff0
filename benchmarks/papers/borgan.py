"""Recovery and coverage of the transition model: `python -m benchmarks.papers.borgan [--runs N]`.

Borgan et al. (2007) fit the model to their own data and print no simulation, so the figures stand
beside the truth. Intervals at 95% should cover it in 92 to 98% of runs.
"""

import argparse
import warnings

import polars as pl

import polars_recur as pr
from benchmarks.tables import show

TRUTH = {
    "event": {"Intercept": -1.5, "treated": -0.5, "x": 0.4, "y_lag1": 2.5},
    "miss": {"Intercept": -2.5, "treated": 0.3, "x": 0.0, "y": 1.0},
    "dropout": {"Intercept": -4.0, "treated": 0.0, "x": 0.2, "y": 0.7},
    "return": {"Intercept": 0.3, "treated": 0.0, "x": -0.2, "y": -0.5},
}
SECOND_ORDER = TRUTH | {"event": TRUTH["event"] | {"y_lag1": 2.0, "y_lag2": 0.8}}
IGNORABLE = {m: effects | ({} if m == "event" else {"y": 0.0}) for m, effects in TRUTH.items()}
N_SUBJECTS, N_VISITS = 1000, 20


def fits(truth, runs, **options):
    for seed in range(runs):
        visits = pr.simulate.transitions(N_SUBJECTS, N_VISITS, seed=seed, effects=truth)
        yield visits.recur.transition("y ~ treated + x", **options)


def recovery(title, truth, runs, *, models=tuple(TRUTH), **options):
    """A run without an interval counts as not covering."""
    rows = [(model, term, value) for model in models for term, value in truth[model].items()]
    truths = pl.DataFrame(rows, ["model", "term", "truth"], orient="row")
    found = pl.concat(fit.tidy() for fit in fits(truth, runs, **options))
    covered = pl.col("truth").is_between("conf_low", "conf_high").fill_null(False)
    table = (
        found.join(truths, on=["model", "term"], maintain_order="left")
        .group_by("model", "term", "truth", maintain_order=True)
        .agg(
            (pl.col("estimate") - pl.col("truth")).mean().round(3).alias("bias"),
            pl.col("estimate").std().round(3).alias("SD"),
            pl.col("std_error").mean().round(3).alias("mean SE"),
            (100 * covered.mean()).alias("coverage, %"),
            pl.col("std_error").null_count().alias("no interval"),
        )
    )
    show(f"{title}, {runs} runs", table.columns, table.rows())


def size_of_test(runs):
    rejected = [
        [test["p_value"].item() < 0.05 for test in (fit.test_eta(), fit.wald("y"))]
        for fit in fits(IGNORABLE, runs, status="status")
    ]
    shares = [100 * sum(column) / runs for column in zip(*rejected, strict=True)]
    show(f"% of {runs} runs that reject a true η = 0 at 5%", ["likelihood ratio", "Wald"], [shares])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", pr.RecurWarning)  # such runs stay in, and are counted
    print(f"{N_SUBJECTS:,} subjects and {N_VISITS} visits")
    recovery("First order", TRUTH, runs, status="status")
    recovery("Second order", SECOND_ORDER, runs, status="status", order=2)
    few = max(runs // 5, 2)  # enough to show a bias
    recovery("η wrongly fixed at 0", TRUTH, few, models=["event"], status="status", eta=0)
    recovery("Every last run taken for dropout", TRUTH, few, last_run="dropout")
    size_of_test(few)


if __name__ == "__main__":
    main()
