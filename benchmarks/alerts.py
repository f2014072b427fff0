"""False alarms and delays of a monitor's alerts: `python -m benchmarks.alerts [--runs N]`.

Every run makes a real store from a simulated cohort.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import show

TARGETS = (1 / 365, 1 / 100)
N_VILLAGES = 5
CYCLE, OUTBREAK = 150, 30  # days; the baseline has forgotten one outbreak before the next


@dataclass(frozen=True)
class Cohort:
    n_subjects: int
    risk: float  # a day; the poor have 4/3 of it, and the others 2/3
    frailty: float = 0.0  # its variance
    day_effect: float = 0.0  # the variance of a factor that all subjects share on a day
    weighted: bool = False
    model: str = "additive"
    formula: str = "ill ~ poor"


DYNAMIC = "ill ~ poor + dynamic(ill_rate)"
COHORTS = {
    "0.3 events a day": Cohort(100, 0.003),
    "2 a day": Cohort(200, 0.01),
    "20 a day": Cohort(200, 0.1),
    "2 a day, frailty": Cohort(200, 0.01, frailty=1),
    "10 a day, frailty": Cohort(200, 0.05, frailty=1),
    "10 a day, frailty, dynamic term": Cohort(200, 0.05, frailty=1, formula=DYNAMIC),
    "10 a day, frailty, weights": Cohort(200, 0.05, frailty=1, weighted=True),
    "10 a day, frailty, logistic": Cohort(200, 0.05, frailty=1, model="logistic"),
    "10 a day, a shared day effect": Cohort(200, 0.05, day_effect=0.1),
}


def simulated(cohort, factor, rng):
    """Diaries with a tenth of the days missed. `factor` multiplies each day's incidence."""
    n, n_days = cohort.n_subjects, len(factor)

    def gamma(variance, size):
        return rng.gamma(1 / variance, variance, size) if variance else np.ones(size)

    poor = rng.random(n) < 0.5
    risk = cohort.risk * np.where(poor, 4 / 3, 2 / 3) * gamma(cohort.frailty, n)
    ill = rng.random((n, n_days)) < np.outer(risk, factor * gamma(cohort.day_effect, n_days))
    id, time = np.nonzero(rng.random(ill.shape) > 0.1)
    fixed = {"poor": poor[id], "village": id % N_VILLAGES, "w": rng.uniform(0.5, 2, n)[id]}
    return pl.DataFrame({"id": id, "time": time, "ill": ill[id, time], **fixed})


def alerts_of(cohort, factor, rng, groups):
    panel = pr.Panel(simulated(cohort, factor, rng))
    panel = panel.rate("ill") if cohort.formula == DYNAMIC else panel
    options = {"model": cohort.model, "weights": "w" if cohort.weighted else None}
    with (
        tempfile.TemporaryDirectory() as folder,
        panel.monitor(Path(folder, "s"), cohort.formula, by=groups, **options) as monitor,
    ):
        return [monitor.alerts(by, false_alarm_rate=t) for by in [None, *groups] for t in TARGETS]


def false_alarms(cohort, runs, n_days, rng):
    """Each rate over its target, with the number of alerts that it rests on."""
    tables = [alerts_of(cohort, np.ones(n_days), rng, ["village"]) for _ in range(runs)]
    flags = (pl.concat(each).drop_nulls("cusum")["alert"] for each in zip(*tables, strict=True))
    return [f"{a.mean() / t:.2f} ({a.sum()})" for a, t in zip(flags, 2 * TARGETS, strict=True)]


def delays(cohort, n_outbreaks, rng):
    """The day of an outbreak, from 1, on which the first alert comes at the default rate."""
    doubled = np.tile(np.arange(CYCLE) >= CYCLE - OUTBREAK, n_outbreaks)
    table = alerts_of(cohort, 1 + doubled, rng, [])[0]
    raised = table["alert"].to_numpy()[doubled].reshape(n_outbreaks, OUTBREAK)
    day = np.where(raised.any(1), raised.argmax(1) + 1, np.inf)
    median = f"{np.median(day):g}" if np.median(day) <= OUTBREAK else f"over {OUTBREAK}"
    return [median, f"{np.mean(day <= 7):.0%}", f"{np.mean(day <= OUTBREAK):.0%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--days", type=int, default=2000)
    parser.add_argument("--outbreaks", type=int, default=100)
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    show(
        f"False alarms over their target (and how many), in {options.runs} runs of "
        f"{options.days:,} days; the aim is 0.67 to 1.5",
        ["Cohort", "All, 1/365", "All, 1/100", "By village, 1/365", "By village, 1/100"],
        [[k, *false_alarms(c, options.runs, options.days, rng)] for k, c in COHORTS.items()],
    )
    show(
        f"Delay in detecting a doubled incidence, in {options.outbreaks} outbreaks",
        ["Cohort", "Median days", "Within 7 days", f"Within {OUTBREAK} days"],
        [[name, *delays(cohort, options.outbreaks, rng)] for name, cohort in COHORTS.items()],
    )


if __name__ == "__main__":
    main()
