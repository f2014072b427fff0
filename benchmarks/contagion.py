"""Size and coverage for contagion: `python -m benchmarks.contagion fits` or `... lorelograms`."""

import argparse
import math
import warnings

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import show

HOMES, DAYS = 200, 60
SETTINGS = {
    "Transmission": {"transmission": 0.01},
    "Transmission and frailty": {"transmission": 0.01, "frailty": 0.5},
    "Frailty": {"transmission": 0, "frailty": 0.5},
    "Season": {"transmission": 0, "season": 0.8},
    "Frailty and season, a tenth of days unseen": {"transmission": 0, "frailty": 1, "season": 0.8},
}
RECIPES = {
    "Exposure alone": "ill ~ const(ill_exposure)",
    "With the group's long-run rate": "ill ~ home_rate + const(ill_exposure)",
    "With the others' long-run count": "ill ~ long_run + const(ill_exposure)",
    "With both": "ill ~ home_rate + long_run + const(ill_exposure)",
}


def study(setting, seed):
    diary = pr.simulate.households(HOMES, DAYS, seed=seed, **SETTINGS[setting])
    if "unseen" in setting:
        diary = diary.filter(np.random.default_rng(seed).random(len(diary)) > 0.1)
    days = diary.group_by("home", "time").agg(cases=pl.sum("ill"), seen=pl.len()).sort("time")
    cases, seen = ((pl.col(n).cum_sum() - pl.col(n)).over("home") for n in ("cases", "seen"))
    rates = days.select("home", "time", home_rate=(cases / seen).fill_nan(0))
    panel = pr.Panel(diary.join(rates, ["home", "time"], maintain_order="left"), cluster="home")
    panel = panel.exposure("ill", within="home")
    panel = panel.exposure("ill", within="home", decay=0, name="long_run")
    return pr.Panel(panel.collect(), cluster="home")


def fits(runs):
    rows = []
    for setting, truth in SETTINGS.items():
        found = {name: [] for name in RECIPES}
        for seed in range(runs):
            panel = study(setting, seed)
            for name, formula in RECIPES.items():
                row = panel.additive(formula).constants().filter(term="ill_exposure")
                found[name].append(row["estimate", "conf_low", "conf_high"].row(0))
        for name, results in found.items():
            estimate, low, high = np.array(results).T
            covered = np.mean((low <= truth["transmission"]) & (truth["transmission"] <= high))
            spread = 1000 * estimate.std(ddof=1)
            rows.append([setting, name, 1000 * estimate.mean(), spread, 100 * covered])
    header = ["Setting", "Model", "Mean estimate × 1,000", "SD × 1,000", "Coverage, %"]
    show(f"Transmission risk in {runs:,} runs of {HOMES} homes over {DAYS} days", header, rows)


def _log_odds_ratio(risk, both):
    return math.log(both * (1 - 2 * risk + both) / (risk - both) ** 2)


def _field(rng, side):
    """A subject to a unit of area, with a log-normal risk whose correlation is exp(−d² / 2)."""
    places = rng.uniform(0, side, (side**2, 2))
    waves = np.cos(places @ rng.normal(size=(2, 200)) + rng.uniform(0, 2 * np.pi, 200))
    risk = 0.05 * np.exp(0.5 * waves.sum(axis=1) / 10 - 0.125)
    id, time = np.divmod(np.arange(side**2 * DAYS), DAYS)
    columns = {"id": id, "time": time, "x": places[id, 0], "y": places[id, 1]}
    return pl.DataFrame({**columns, "ill": rng.random(len(id)) < risk[id]})


def lorelograms(runs):
    rng, rows = np.random.default_rng(0), []

    def coverage(name, tables, truths):
        ends = np.array([table["conf_low", "conf_high"].to_numpy() for table in tables])
        covered = (ends[..., 0] <= truths) & (truths <= ends[..., 1])
        rows.append([name, *(100 * covered.mean(axis=0)[[0, -1]])])

    for n in (12, 40, 60, 200):
        options = {"outside": 0.05, "transmission": 0, "frailty": 0.5}
        diaries = (pr.simulate.households(n, DAYS, seed=seed, **options) for seed in range(runs))
        tables = (diary.recur.lorelogram("ill", within="home", max_lag=2) for diary in diaries)
        coverage(f"{n} homes with a frailty", tables, _log_odds_ratio(0.05, 1.5 * 0.05**2))

    rings = [np.linspace(edge, edge + 1, 1000) for edge in range(3)]
    both = [0.05**2 * np.average(np.exp(0.25 * np.exp(-(d**2) / 2)), weights=d) for d in rings]
    truths = np.array([_log_odds_ratio(0.05, each) for each in both])
    for side in (12, 24, 48):
        diaries = (_field(rng, side) for _ in range(runs))
        tables = (d.recur.lorelogram("ill", near=("x", "y"), radius=3, bins=3) for d in diaries)
        coverage(f"A map {side // 3} radii wide, with a smooth risk", tables, truths)
    header = ["Setting", "First lag or ring", "Last"]
    show(f"Coverage of 95% intervals in {runs:,} runs, %", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["fits", "lorelograms"])
    parser.add_argument("--runs", type=int, default=500)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pr.RecurWarning)
    globals()[options.part](options.runs)
