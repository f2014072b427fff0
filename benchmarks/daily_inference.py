"""Tests of fit, and rare events: python -m benchmarks.daily_inference [--runs N] [PART ...]"""

import argparse
import warnings
from collections import defaultdict

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.daily_coverage import HEADER, covers, rows_of
from benchmarks.papers.elgmati import DAYS, rejected, simulated
from benchmarks.tables import show

DYNAMIC = "y ~ x1 + x2 + dynamic(y_rate)"
LAGGED = "y ~ x1 + x2 + dynamic(y_lag1)"
ONSETS = "ill_onset ~ young + older + male + dens + contsrce + opensew + rainacc + youngmth"


def percent(flags):
    return [round(100 * share, 1) for share in np.atleast_1d(np.mean(flags, axis=0))]


def contagious(rng, n, model):
    """Yesterday's event raises today's chance, so the dynamic model is the true one."""
    x1, x2 = rng.integers(2, size=(2, n))
    y = np.zeros((DAYS + 1, n), dtype=np.int8)
    for day in range(DAYS):
        additive = 0.1 + 0.05 * (x1 + x2) + 0.2 * y[day]
        logistic = 1 / (1 + np.exp(2.2 - 0.4 * (x1 + x2) - y[day]))
        y[day + 1] = rng.random(n) < (additive if model == "additive" else logistic)
    who, time = np.divmod(np.arange(n * DAYS), DAYS)
    table = pl.DataFrame(
        {"id": who, "time": time, "y": y[1:].T.ravel(), "x1": x1[who], "x2": x2[who]}
    )
    return pr.Panel(table).lag("y")


def rare_onsets(rng):
    diary = pr.simulate.cohort(900, 200, seed=int(rng.integers(2**31)), frailty=0)
    return pr.Panel(diary, id="child", time="day").episodes("ill")


def shared_days(rng, n_sites):
    """Each site's chance varies from day to day, but its past says nothing of the next day."""
    who, time = np.divmod(np.arange(360 * 40), 40)
    site = who % n_sites
    y = rng.random(len(who)) < 0.15 * rng.gamma(4, 0.25, (n_sites, 40))[site, time]
    table = pl.DataFrame({"id": who, "time": time, "y": y, "site": site, "x": site % 2})
    return pr.Panel(table, cluster="site")


def true_models(rng):
    """Covariates have no effect beside a rate, so that both models are true."""

    def rate(chance):
        return simulated(rng, 500, chance, 0).rate("y")

    return {
        "additive, no history": lambda: simulated(rng, 500, 0.15, 0).additive("y ~ x1 + x2"),
        "additive, a true lag": lambda: contagious(rng, 500, "additive").additive(LAGGED),
        "additive, a needless rate": lambda: rate(0.15).additive(DYNAMIC),
        "additive, rare events": lambda: rate(0.013).additive(DYNAMIC),
        "additive, rare onsets": lambda: rare_onsets(rng).additive(ONSETS, at_risk="ill_at_risk"),
        "additive, 12 sites": lambda: shared_days(rng, 12).additive("y ~ x"),
        "additive, 60 sites": lambda: shared_days(rng, 60).additive("y ~ x"),
        "logistic, a true lag": lambda: contagious(rng, 500, "logistic").logistic(LAGGED),
        "logistic, rare events": lambda: rate(0.013).logistic(DYNAMIC),
        "Firth, rare events": lambda: rate(0.013).logistic(DYNAMIC, firth=True),
    }


def fit_test_sizes(runs):
    def rows():
        for case in true_models(None):
            fit = true_models(np.random.default_rng(1))[case]
            p = np.array([fit().test_fit()["p_value"] for _ in range(runs)])
            tests = dict(zip(["cov", "sdt", "score"], p.T, strict=True))
            yield from rows_of({(f"`test_fit`, {k}", 5): v < 0.05 for k, v in tests.items()}, case)

    show("True models rejected", HEADER, rows())


def fit_test_power(runs):
    def row(*setting):
        rng = np.random.default_rng(5)
        fits = (simulated(rng, 500, *setting).additive("y ~ x1 + x2") for _ in range(runs))
        return [setting[0], setting[2], *rejected(fits)]

    settings = [(0.1, 0.05, 0.009), (0.05, 0.0125, 0.05), (0.025, 0.00833, 0.05)]
    show("An ignored frailty", ["β₀", "ξ", "sdt", "cov", "score"], (row(*s) for s in settings))


def rare_bands(runs):
    rng, flags = np.random.default_rng(2), defaultdict(list)
    for run in range(runs):
        fit = simulated(rng, 250, 0.01, 0, 0.5).additive("y ~ x1 + x2")
        band = fit.bands("Intercept", draws=500, seed=run)
        truth = 0.01 * band["time"]
        holds = ((band["conf_low"] <= truth) & (truth <= band["conf_high"])).all()
        flags["additive `bands`, robust", 95].append(holds)
        for _, name, _, p in fit.test_supremum("x1", draws=500, seed=run).rows():
            flags[f"additive `test_supremum`, {name}, robust", 5].append(p <= 0.05)
    show("Rare events", HEADER, rows_of(flags, "250 subjects, daily chance 0.01, frailty 0.5"))


def thin_ends(runs):
    """200 subjects leave at 8% a day, and the table is cut at some day."""
    rng, flags = np.random.default_rng(6), defaultdict(lambda: defaultdict(list))
    for _ in range(runs):
        who, time = np.nonzero(np.arange(50) < rng.geometric(0.08, 200)[:, None])
        fixed = dict(zip("abc", rng.integers(2, size=(3, 200))[:, who], strict=True))
        table = pl.DataFrame({"id": who, "time": time, "y": rng.random(len(who)) < 0.3, **fixed})
        for last in (25, 35, 50):
            fit = table.filter(pl.col("time") < last).recur.additive("y ~ a + b + c")
            found = flags[f"200 subjects leaving at 8% a day, {last} days"]
            found["cautioned", "-"].append(any("leans on" in each for each in fit.cautions))
            for se in ("robust", "jackknife"):
                found[f"additive `tidy`, {se}", 95].append(covers(fit.tidy(se)))
    show("Thin ends", HEADER, (row for case in flags for row in rows_of(flags[case], case)))


def logistic_averages(runs):
    """A covariate with no effect in a fifth of the subjects, and about five events a day."""
    rng, ours, naive = np.random.default_rng(4), [], []
    who, time = np.divmod(np.arange(500 * DAYS), DAYS)
    for _ in range(runs):
        y = rng.random(len(who)) < 0.01 * rng.gamma(2, 0.5, 500)[who]
        fit = pl.DataFrame({"id": who, "time": time, "x": who % 5 == 0, "y": y}).recur.logistic(
            "y ~ x"
        )
        ours.append(fit.tidy().row(1)[1:3])
        days = fit.coefficients().filter(term="x").drop_nulls("estimate")
        precision = days["std_error"] ** -2
        naive.append(
            [(days["estimate"] * precision).sum() / precision.sum(), precision.sum() ** -0.5]
        )
    rows = [
        [name, np.mean(found, axis=0)[0], *percent([abs(b) < 1.96 * se for b, se in found])]
        for name, found in {"at the average (`tidy`)": ours, "each day's own": naive}.items()
    ]
    show("Average of a log odds ratio of 0", ["precisions", "mean", "coverage"], rows)


if __name__ == "__main__":
    parts = [fit_test_sizes, fit_test_power, rare_bands, thin_ends, logistic_averages]
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=500)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pr.RecurWarning)
    for name in arguments.parts:
        parts[name](arguments.runs)
