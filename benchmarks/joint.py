"""Time the joint model: `python -m benchmarks.joint [--fits N]`.

1,000 fits at 50 subjects a group should take under a minute, and time should grow no faster than
the number of events, up to a million.
"""

import argparse
import time
import warnings
from functools import partial

import polars_recur as pr
from benchmarks.tables import seconds, show

EVENTS_A_SUBJECT = 33  # in the simulator's default study

fit = partial(pr.joint, severity="severity", group="group")


def many_fits(n_fits):
    studies = [pr.simulate.severities(100, seed=seed) for seed in range(n_fits)]
    rows = []
    for options in ({}, {"se": "sandwich"}, {"se": "expected"}, {"counts": "negative_binomial"}):
        start = time.perf_counter()
        converged = sum(fit(events, **options).converged for events in studies)
        elapsed = time.perf_counter() - start
        rows.append([options or "defaults", converged, elapsed, f"under {60 * n_fits / 1000:g}"])
    header = ["options", "converged", "seconds", "target"]
    show(f"{n_fits:,} fits at 50 subjects a group", header, rows)


def growth():
    rows = []
    for wanted in (10_000, 100_000, 300_000, 1_000_000):
        events = pr.simulate.severities(wanted // EVENTS_A_SUBJECT).sample(
            fraction=1, shuffle=True, seed=0
        )
        n_events, elapsed = events["severity"].count(), seconds(partial(fit, events))
        rows.append([f"{n_events:,}", elapsed, 1e6 * elapsed / n_events])
    header = ["events", "seconds", "seconds a million"]
    show("One fit to shuffled rows (target: the last column does not grow)", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=1000)
    warnings.simplefilter("ignore", pr.RecurWarning)
    many_fits(parser.parse_args().fits)
    growth()


if __name__ == "__main__":
    main()
