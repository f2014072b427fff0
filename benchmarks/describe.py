"""The descriptives: `python -m benchmarks.describe coverage`, `... death` or `... speed`."""

import argparse
import math
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import seconds, show

DAYS = 100
A, B = 2, 38  # each subject's daily risk is drawn from Beta(A, B)
SITE_VARIANCE = 0.2
DYING = 0.1  # a year; the rate of events is 1 a year, times a frailty


def diaries(rng, n_subjects, n_sites=None):
    """A site multiplies its subjects' risks by a gamma variable."""
    risk, site = rng.beta(A, B, n_subjects), np.arange(n_subjects) % (n_sites or 1)
    if n_sites:
        risk *= rng.gamma(1 / SITE_VARIANCE, SITE_VARIANCE, n_sites)[site]
    last = rng.integers(DAYS // 2, 2 * DAYS, n_subjects)
    subject, day = np.divmod(np.arange(n_subjects * DAYS), DAYS)
    ill = rng.random(len(day)) < risk[subject]
    table = pl.DataFrame({"id": subject, "time": day, "site": site[subject], "y": ill})
    seen = (day <= last[subject]) & (rng.random(len(day)) < 0.8)
    return pr.Panel(table.filter(seen), cluster="site" if n_sites else None)


def describe_diaries(rng, errors, n_subjects, n_sites=None):
    panel, risk = diaries(rng, n_subjects, n_sites), A / (A + B)
    together = risk * (A + 1) / (A + B + 1) * (1 + SITE_VARIANCE * bool(n_sites))
    log_odds_ratio = math.log(together * (1 - 2 * risk + together) / (risk - together) ** 2)
    for se in errors:
        yield "`rates`", se, panel.rates("y", units_per_year=365, se=se), 365 * risk
        yield "`mean_count`", se, panel.mean_count("y", se=se), DAYS * risk
        yield "`lorelogram`", se, panel.lorelogram("y", max_lag=2, se=se), log_odds_ratio


def describe_deaths(rng, errors, n_subjects, n_sites=None):
    """Two arms that do not differ, randomised by site if there are sites."""
    site = np.arange(n_subjects) % (n_sites or n_subjects)
    frailty = rng.gamma(2, 0.5, n_subjects)
    if n_sites:
        frailty *= rng.gamma(1 / SITE_VARIANCE, SITE_VARIANCE, n_sites)[site]
    death, censoring = rng.exponential(1 / DYING, n_subjects), rng.uniform(2, 8, n_subjects)
    end = np.minimum(death, censoring)
    subject = np.repeat(np.arange(n_subjects), rng.poisson(frailty * end) + 1)
    is_last = np.diff(subject, append=n_subjects) > 0
    stop = end[subject] * np.where(is_last, 1, rng.random(len(subject)))
    rows = pl.DataFrame({"id": subject, "stop": stop, "y": ~is_last, "site": site[subject]})
    rows = rows.sort("id", "stop").with_columns(
        start=pl.col("stop").shift(fill_value=0).over("id"),
        died=is_last & (death < censoring)[subject],
        arm=pl.col("site") % 2,
    )
    table = pr.Intervals(rows, cluster="site" if n_sites else None)
    for se in errors:
        options = {"terminal": "died", "se": se}
        by_four = table.mean_count("y", **options).filter(pl.col("time") <= 4)
        yield "`mean_count(terminal=)`", se, by_four, (1 - math.exp(-4 * DYING)) / DYING
        yield "`while_alive`", se, table.while_alive("y", at=4, **options), 1
        for row in table.compare_groups("y", by="arm", at=4, **options).partition_by("measure"):
            measure = row["measure"].item()
            yield f"`compare_groups`: {measure}", se, row, int(measure.endswith("ratio"))


def coverage(study, settings, runs):
    warnings.simplefilter("ignore", pr.RecurWarning)
    rows = []
    for n_subjects, n_sites in settings:
        rng, covered = np.random.default_rng([n_subjects, n_sites or 0]), defaultdict(int)
        errors = ["robust", "jackknife"] if (n_sites or n_subjects) < 40 else ["robust"]
        for _ in range(runs):
            for name, se, table, truth in study(rng, errors, n_subjects, n_sites):
                low, high = table["conf_low", "conf_high"].row(-1)
                covered[name, se] += low is not None and low <= truth <= high
        setting = f"{n_sites} sites" if n_sites else f"{n_subjects} subjects"
        for (name, se), count in covered.items():
            error = math.sqrt(count * (runs - count) / runs**3)
            rows.append([name, f"{se}, {setting}", 100 * count / runs, 100 * error])
    show(
        f"Coverage of 95% intervals in {runs:,} runs, %", ["Result", "Setting", "Found", "±"], rows
    )


def speed(n_subjects):
    parts = (
        pr.simulate.cohort(min(5000, n_subjects - first), seed=first).select(
            pl.col("child") + first, "day", "ill", "poor"
        )
        for first in range(0, n_subjects, 5000)
    )
    table = pl.concat(parts)
    plot = pr.Panel(table, id="child", time="day").plot
    rows = []
    for name in (name for name in dir(plot) if not name.startswith(("_", "while_alive"))):
        options = {"period": 30, "units_per_year": 365.25} if name == "rates" else {}
        draw = partial(getattr(plot, name), "ill", by="poor", **options)
        rows.append([name, seconds(draw, repeats=1), len(draw().to_json()) // 1000])
    title = f"Charts of {n_subjects:,} simulated children, {len(table):,} rows"
    show(title, ["Chart", "Seconds", "Size, kB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["coverage", "death", "speed"])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--subjects", type=int, default=100_000)
    arguments = parser.parse_args()
    if arguments.part == "coverage":
        coverage(describe_diaries, [(30, None), (100, None), (240, 12), (300, 60)], arguments.runs)
    elif arguments.part == "death":
        coverage(describe_deaths, [(300, None), (360, 12)], arguments.runs)
    else:
        speed(arguments.subjects)
