"""Time and memory of large interval-censored fits: `python -m benchmarks.interval [--subjects N]`.

Time should be linear in the visits, and a table far beyond the limit should be refused at once.
"""

import argparse
import resource
import sys
import warnings

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import seconds, show


def measure(n_subjects, n_covariates):
    """Visits (missed ones too), seconds for a fit with errors, and the process's peak in GB."""
    visits = pr.simulate.screening(n_subjects)
    rng = np.random.default_rng(0)
    more = {f"x{i}": rng.normal(size=len(visits)) for i in range(3, n_covariates + 1)}
    panel = pr.Panel(visits.with_columns(**more))
    formula = "event ~ " + " + ".join(["x1", "x2", *more])
    taken = seconds(lambda: panel.interval_logistic(formula).tidy(), repeats=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    n_visits = visits.group_by("id").agg(pl.max("time"))["time"].sum()
    return n_visits, taken, peak / (1e9 if sys.platform == "darwin" else 1e6)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=1_000_000)
    n_subjects = parser.parse_args().subjects
    warnings.simplefilter("ignore", pr.RecurWarning)  # at this size any noise matters
    rows = []
    for size, n_covariates in [(n_subjects // 10, 2), (n_subjects, 2), (n_subjects, 15)]:
        n_visits, taken, peak = measure(size, n_covariates)
        rows.append([f"{size:,}", n_covariates, f"{n_visits:,}", taken, peak])
    header = ["Subjects", "Covariates", "Visits", "Seconds", "Peak GB so far"]
    show("Fits with errors", header, rows)


if __name__ == "__main__":
    main()
