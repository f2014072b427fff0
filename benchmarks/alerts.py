"""False alarms and delays of a monitor's alerts: `python -m benchmarks.alerts [--runs N]`.

Every run makes a real store from a simulated cohort. The runs' stored totals are then watched side
by side, which gives the same alerts as `Monitor.alerts` in a fraction of the time.
"""

import argparse
import tempfile
from dataclasses import dataclass, fields
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import show
from polars_recur.solvers.counts.seasons import Seasons
from polars_recur.solvers.monitor.expectation import WARM_UP
from polars_recur.solvers.monitor.watch import StepTotals, Watch, watch

TARGETS = (1 / 365, 1 / 100)
N_VILLAGES = 5
CYCLE, OUTBREAK = 150, 30  # days
WEEK = np.array([1.6, 1.2, 1, 1, 1, 0.6, 0.6])


@dataclass(frozen=True)
class Cohort:
    n_subjects: int
    risk: float  # a day; the poor have 4/3 of it, and the others 2/3
    frailty: float = 0.0  # its variance
    day_effect: float = 0.0  # the variance of a factor that all subjects share on a day
    weekly: bool = False
    season: float = 0.0  # the amplitude of the log risk
    weighted: bool = False
    model: str = "additive"
    formula: str = "ill ~ poor"


DYNAMIC = "ill ~ poor + dynamic(ill_rate)"
COHORTS = {
    "0.3 events a day": Cohort(100, 0.003),
    "2 a day": Cohort(100, 0.02),
    "20 a day": Cohort(200, 0.1),
    "10 a day, frailty": Cohort(200, 0.05, frailty=1),
    "10 a day, frailty, dynamic term": Cohort(200, 0.05, frailty=1, formula=DYNAMIC),
    "10 a day, frailty, weights": Cohort(200, 0.05, frailty=1, weighted=True),
    "10 a day, logistic": Cohort(100, 0.1, model="logistic"),
    "10 a day, a shared day effect": Cohort(200, 0.05, day_effect=0.1),
    "10 a day, weekdays": Cohort(200, 0.05, weekly=True),
    "10 a day, a season": Cohort(200, 0.05, season=0.5),
}


def simulated(cohort, factor, rng):
    """Diaries with a tenth of the days missed. `factor` multiplies each day's incidence."""
    n, day = cohort.n_subjects, np.arange(len(factor))

    def gamma(variance, size):
        return rng.gamma(1 / variance, variance, size) if variance else np.ones(size)

    factor = factor * gamma(cohort.day_effect, len(day)) * (WEEK[day % 7] if cohort.weekly else 1)
    factor *= np.exp(cohort.season * np.sin(2 * np.pi * (day / 365.25 + rng.random())))
    poor = rng.random(n) < 0.5
    risk = cohort.risk * np.where(poor, 4 / 3, 2 / 3) * gamma(cohort.frailty, n)
    ill = rng.random((n, len(day))) < np.outer(risk, factor)
    id, time = np.nonzero(rng.random(ill.shape) > 0.1)
    fixed = {"poor": poor[id], "village": id % N_VILLAGES, "w": rng.uniform(0.5, 2, n)[id]}
    return pl.DataFrame({"id": id, "time": time, "ill": ill[id, time], **fixed})


def stored_totals(cohort, factor, rng):
    """[fields, days, 1 + villages]: of all subjects, and of each village."""
    panel = pr.Panel(simulated(cohort, factor, rng))
    panel = panel.rate("ill") if cohort.formula == DYNAMIC else panel
    options = {"model": cohort.model, "weights": "w" if cohort.weighted else None}
    names = [field.name for field in fields(StepTotals)]
    query = 'FROM (SELECT *, -1 AS "group" FROM days) UNION ALL BY NAME FROM groups_1'
    with tempfile.TemporaryDirectory() as folder:
        panel.monitor(Path(folder, "s"), cohort.formula, by="village", **options).close()
        with duckdb.connect(Path(folder, "s"), read_only=True) as con:
            table = con.sql(query).pl()
    grid = np.zeros((len(names), len(factor), 1 + N_VILLAGES))
    grid[:, table["time"], table["group"] + 1] = table[names].fill_null(0).to_numpy().T
    return grid


def watched(totals, rate, whole=None):
    return watch(StepTotals(*totals), np.arange(totals.shape[1]), Seasons(365.25), 90, rate, whole)


def false_alarms(cohort, runs, n_days, rng):
    """Each rate over its target, with its standard error between the runs."""
    grids = [stored_totals(cohort, np.ones(n_days), rng) for _ in range(runs)]
    overall, villages = (
        np.concatenate([g[..., s] for g in grids], 2) for s in ([0], slice(1, None))
    )
    found = [watched(overall, rate) for rate in TARGETS]
    whole = Watch(*(np.repeat(each, N_VILLAGES, axis=1) for each in vars(found[0]).values()))
    found += [watched(villages, rate, whole) for rate in TARGETS]
    cells = []
    for seen, rate in zip(found, 2 * TARGETS, strict=True):
        by_run = seen.alert[WARM_UP:].mean(axis=0).reshape(runs, -1).mean(axis=1) / rate
        cells.append(f"{by_run.mean():.2f} ± {by_run.std(ddof=1) / np.sqrt(runs):.2f}")
    return [*cells, f"{found[1].alert[WARM_UP:365].mean() / TARGETS[1]:.2f}"]


def delays(cohort, runs, n_days, rng):
    """The day of an outbreak, from 1, on which the first alert comes at the default rate."""
    doubled = np.tile(np.arange(CYCLE) >= CYCLE - OUTBREAK, n_days // CYCLE)
    totals = np.concatenate(
        [stored_totals(cohort, 1 + doubled, rng)[..., :1] for _ in range(runs)], 2
    )
    raised = watched(totals, TARGETS[0]).alert[doubled].T.reshape(-1, OUTBREAK)
    day = np.where(raised.any(1), raised.argmax(1) + 1, np.inf)
    median = f"{np.median(day):g}" if np.median(day) <= OUTBREAK else f"over {OUTBREAK}"
    shares = np.mean(day <= 7), np.mean(day <= OUTBREAK), raised[:, 7:].mean()
    return [median, *(f"{share:.0%}" for share in shares)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--days", type=int, default=1200)
    parser.add_argument("--seed", type=int, default=2028)
    options = parser.parse_args()
    rng, runs, n_days = np.random.default_rng(options.seed), options.runs, options.days
    show(
        f"False alarms over their target, in {runs} runs of {n_days:,} days",
        ["Cohort", "All, 1/365", "All, 1/100", "Villages, 1/365", "Villages, 1/100", "First year"],
        [[name, *false_alarms(cohort, runs, n_days, rng)] for name, cohort in COHORTS.items()],
    )
    show(
        f"Delay in detecting a doubled incidence, in {runs // 2 * (n_days // CYCLE)} outbreaks",
        ["Cohort", "Median days", "Within 7 days", f"Within {OUTBREAK}", "Later days in alert"],
        [[name, *delays(cohort, runs // 2, n_days, rng)] for name, cohort in COHORTS.items()],
    )


if __name__ == "__main__":
    main()
