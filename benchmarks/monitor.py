"""The cost of a day's update against a refit: `python -m benchmarks.monitor [--model logistic]`."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import polars as pl

import polars_recur as pr
from benchmarks.tables import seconds, show

FORMULA = "ill_onset ~ male + poor + dens + opensew + age + dynamic(ill_onset_rate)"
COLUMNS = ["child", "day", "ill", "male", "poor", "dens", "opensew", "age"]
DAYS_TIMED = 16  # a whole cycle between checkpoints


def panel_of(table):
    panel = pr.Panel(table, id="child", time="day").episodes("ill", clear=3)
    return panel.rate("ill_onset", recent=30, decay=0.01, at_risk="ill_at_risk")


def timed(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def reopened(path, batch):
    with pr.Monitor.open(path) as monitor:
        monitor.update(batch)


def costs(table, day, model, path):
    """Seconds for each way to take a day's rows, on the days around `day`."""
    first = day - DAYS_TIMED // 2
    days = [table.filter(day=each) for each in range(first, first + 2 * DAYS_TIMED)]
    start = panel_of(table.filter(pl.col("day") < first))
    with start.monitor(path, FORMULA, model=model, at_risk="ill_at_risk") as monitor:
        updates = [timed(monitor.update, batch) for batch in days[:DAYS_TIMED]]
        corrections = [batch.head(10).with_columns(ill=1 - pl.col("ill")) for batch in days[5:10]]
        late = [timed(monitor.update, batch) for batch in corrections]
        alerts = seconds(monitor.alerts)
    return {
        "Update, median": statistics.median(updates),
        "Update, mean with checkpoints": statistics.mean(updates),
        "Correction of a week before": statistics.median(late),
        "Open, update and close": statistics.median(
            timed(reopened, path, batch) for batch in days[DAYS_TIMED:]
        ),
        "alerts()": alerts,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=10_000)
    parser.add_argument("--model", choices=["additive", "logistic"], default="additive")
    options = parser.parse_args()
    table = pr.simulate.cohort(options.subjects, 1030, late_entry=0, gaps=0, dropout=0)[COLUMNS]
    with tempfile.TemporaryDirectory() as folder:
        early, late = (costs(table, d, options.model, Path(folder, f"{d}")) for d in (100, 1000))
    fit = getattr(panel_of(table.filter(pl.col("day") <= 1000)), options.model)
    refit = seconds(lambda: fit(FORMULA, at_risk="ill_at_risk"), repeats=3)
    show(
        f"Seconds with {options.subjects:,} subjects; a refit in memory takes {refit:.3g}",
        [
            "Work",
            "Day 100",
            "Day 1,000",
            "Ratio (update: at most 1.5)",
            "Refit over it (20 or more)",
        ],
        [
            [name, early[name], cost, cost / early[name], refit / cost]
            for name, cost in late.items()
        ],
    )


if __name__ == "__main__":
    main()
