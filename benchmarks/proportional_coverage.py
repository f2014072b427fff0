"""Coverage and size for `proportional`: python -m benchmarks.proportional_coverage [RUNS]

Subjects have a gamma frailty, are followed for 1 to 3 years, and have about 3 events each.
"""

import sys
from collections import defaultdict

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import show

EFFECT, RATE, DEATH = -0.3, 1.5, np.array([0.3, 0.15])


def trial(rng, n, sites=None, death=False):
    """With `sites`, whole sites are treated. With `death`, mean counts stay proportional."""
    site = np.arange(n) % (sites or n)
    arm, x, end = site % 2, rng.normal(size=n), rng.uniform(1, 3, n)
    frailty = rng.gamma(2, 0.5, n) * (rng.gamma(5, 0.2, sites)[site] if sites else 1)
    dies = rng.exponential(1 / DEATH[arm]) if death else np.full(n, np.inf)
    subjects = pl.DataFrame({"id": range(n), "site": site, "arm": arm, "x": x})
    subjects = subjects.with_columns(end=np.minimum(end, dies), died=dies < end)
    end = np.minimum(end, dies)
    who = np.repeat(np.arange(n), rng.poisson(RATE * frailty * np.exp(EFFECT * arm + x / 5) * end))
    when = rng.uniform(0, end[who])
    # The treated live longer, so their rate while alive must fall to match.
    kept = rng.random(len(who)) < np.exp((DEATH[arm[who]] - DEATH[0]) * when * death)
    log = pl.DataFrame({"id": who[kept], "time": when[kept]})
    options = {"terminal": "died", "cluster": "site" if sites else None}
    return pr.Intervals.from_events(subjects, log, exit="end", onset="time", **options)


def covers(table, truth, row=0):
    return table["conf_low"][row] <= truth <= table["conf_high"][row]


def results(rng, n, sites=None, death=False):
    fit = trial(rng, n, sites, death).proportional(
        "event ~ arm + x", terminal="died" if death else None
    )
    for se in ("robust", "jackknife", "model"):
        yield f"Rate ratio, {se}", 95, covers(fit.tidy(se), EFFECT)
    for se in ("robust", "model"):
        yield f"`test_proportional`, {se}", 5, fit.test_proportional(se=se)["p_value"][-1] < 0.05
    if n == 200:
        years = (1 - np.exp(-DEATH[0] * 2)) / DEATH[0] if death else 2
        mean = fit.mean_count(pl.DataFrame({"arm": [0], "x": [0]}), at=2)
        yield "Predicted mean count", 95, covers(mean, RATE * years)
        yield "`by_period`, last of 3", 95, covers(fit.by_period(3), EFFECT, row=4)


def main(n_runs=1000):
    settings = {
        "200 subjects": {"n": 200},
        "200 subjects, `terminal=`": {"n": 200, "death": True},
        "12 sites of 25, treated by site": {"n": 300, "sites": 12},
    }
    rows = []
    for seed, (setting, options) in enumerate(settings.items()):
        rng, found = np.random.default_rng(seed), defaultdict(list)
        for _ in range(n_runs):
            for name, nominal, hit in results(rng, **options):
                found[name, nominal].append(hit)
        for (name, nominal), hits in found.items():
            share = np.mean(hits)
            error = np.sqrt(share * (1 - share) / n_runs)
            rows.append([name, setting, nominal, f"{100 * share:.1f}", f"{100 * error:.1f}"])
    show(f"{n_runs:,} runs", ["Result", "Setting", "Nominal", "Found", "MC error"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
