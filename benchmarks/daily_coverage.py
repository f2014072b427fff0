"""Coverage of the per-day models: python -m benchmarks.daily_coverage [--runs N] [SETTING ...]

A study has 20 days. The daily chance is frailty × (0.1 + 0.05 x), and `treated` does nothing.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np
import polars as pl
from scipy.special import expit, logit

import polars_recur as pr
from benchmarks.tables import show

DAYS, BASE, EFFECT = 20, 0.1, 0.05
HEADER = ["Result", "Setting", "Nominal", "Found", "MC error"]
UNEQUAL = [8, 10, 12, 15, 18, 22, 26, 32, 40, 49, 58, 70]
# The sites' sizes, the variance of their frailty, and the kinds of error.
SETTINGS = {
    "12 sites": ([30] * 12, 0.2, ["robust", "jackknife"]),
    "12 unequal sites": (UNEQUAL, 0.2, ["jackknife"]),
    "60 sites": ([6] * 60, 0.2, ["robust"]),
    "360 subjects": ([1] * 360, 0.5, ["robust", "conditional", "model", "jackknife"]),
}


def trial(rng, sizes, frailty):
    site = np.repeat(np.arange(len(sizes)), sizes)
    who, time = np.divmod(np.arange(len(site) * DAYS), DAYS)
    x, place = rng.integers(2, size=len(site))[who], rng.permutation(len(sizes))[site][who]
    chance = rng.gamma(1 / frailty, frailty, len(sizes))[place] * (BASE + EFFECT * x)
    columns = {"id": who, "time": time, "site": place, "x": x, "y": rng.random(len(who)) < chance}
    table = pl.DataFrame(columns | {"treated": place % 2, "region": place // 2 % 2})
    return table, pr.Panel(table, cluster="site" if max(sizes) > 1 else None)


def covers(table, truth=0.0, prefix=""):
    """Whether the last row's interval holds the truth; a null one does not."""
    row = table.row(-1, named=True)
    low, high = row[f"{prefix}conf_low"], row[f"{prefix}conf_high"]
    return low is not None and low <= truth <= high


def rejects(table, row=-1):
    return table["p_value"][row] <= 0.05


def additive_results(table, panel, kinds, run):
    fit, steady = panel.additive("y ~ x + treated"), panel.additive("y ~ x + const(treated)")
    dynamic = panel.rate("y").additive("y ~ treated + dynamic(y_rate)")
    by_x = EFFECT * table["x"].sum()
    for se in kinds:
        if se != "conditional":
            yield "`tidy`, `cumulative`", se, 95, covers(fit.tidy(se))
            yield "`test_effects`, `eliminate`", se, 5, rejects(fit.test_effects(se))
            yield "`constants`", se, 95, covers(steady.constants(se))
        yield "`tidy`, fixed term beside a dynamic one", se, 95, covers(dynamic.tidy(se)[:2])
        if se in ("conditional", "model"):
            continue
        band = fit.bands("treated", se=se, draws=400, seed=run)
        yield "`bands`", se, 95, ((band["conf_low"] <= 0) & (band["conf_high"] >= 0)).all()
        tests = fit.test_supremum("treated", se=se, draws=400, seed=run)
        yield "`test_supremum`, no effect", se, 5, rejects(tests, 0)
        yield "`test_supremum`, constant effect", se, 5, rejects(tests, 1)
        paths = dynamic.paths("treated", se=se)
        yield "`paths`, direct", se, 95, covers(paths[:-1])
        yield "`paths`, indirect", se, 95, covers(paths)
        yield "`residuals_by`", se, 95, covers(fit.residuals_by("region", se=se))
        shares = fit.attribution(se)[:2]
        yield "`attribution`, events", se, 95, covers(shares, by_x)
        share = by_x / (by_x + BASE * len(table))
        yield "`attribution`, share", se, 95, covers(shares, share, "share_")


def logistic_results(table, panel, kinds, run):
    fit, middle = panel.logistic("y ~ x + treated"), pl.col("time") == DAYS // 2
    truth = {"x": logit(BASE + EFFECT) - logit(BASE), "treated": 0}
    for se in (each for each in kinds if each != "conditional"):
        yield "`tidy`, `contrast`", se, 95, covers(tidy := fit.tidy(se))
        yield "`tidy`, intercept", se, 95, covers(tidy[:1], logit(BASE))
        yield "`wald`, two terms", se, 5, rejects(fit.wald_at(truth, se=se))
        day = fit.coefficients(se=se).filter(middle)
        if day["estimate"][-1] is not None:
            yield "`coefficients`, where finite", se, 95, covers(day)
        yield "`smoothed`", se, 95, covers(fit.smoothed(bandwidth=3, se=se).filter(middle))
        if se != "model":
            yield "`residuals_by`", se, 95, covers(fit.residuals_by("region", se=se))


def rows_of(flags, setting):
    for (result, nominal), found in flags.items():
        share = np.mean(found)
        error = np.sqrt(share * (1 - share) / len(found))
        yield [result, setting, nominal, f"{100 * share:.1f}", f"{100 * error:.1f}"]


def coverage(setting, runs):
    (sizes, frailty, kinds), flags = SETTINGS[setting], defaultdict(list)
    rng = np.random.default_rng([1, list(SETTINGS).index(setting)])
    for run in range(runs):
        study = trial(rng, sizes, frailty)
        for model, results in {"additive": additive_results, "logistic": logistic_results}.items():
            for result, se, nominal, flag in results(*study, kinds, run):
                flags[f"{model} {result}, {se}", nominal].append(flag)
    return rows_of(flags, f"{setting}, frailty {frailty}")


def dropouts(rng, n=400, days=8):
    """Frail subjects have more events, and an event raises the chance of leaving."""
    x, frailty = rng.integers(2, size=n), rng.choice([0.4, 1.6], n)
    y = rng.random((n, days)) < (frailty * (0.2 + 0.1 * x))[:, None]
    leaves = rng.random((n, days)) < expit(-3 + 1.5 * y)
    who, time = np.nonzero(leaves.cumsum(1) - leaves == 0)
    return pl.DataFrame({"id": who, "time": time, "x": x[who], "y": y[who, time]})


def estimated_weights(runs):
    """The errors take `ipw` weights as known. Also gives their mean over the estimates' SD."""
    choices = {"`ipw`": {}, "truncated": {"truncate": 0.99}, "additive": {"model": "additive"}}
    truths = {"additive": [1.6, 0.8], "logistic": [logit(0.2), logit(0.3) - logit(0.2)]}
    rng, found = np.random.default_rng(2), defaultdict(list)
    for _ in range(runs):
        panel = pr.Panel(dropouts(rng))
        for choice, options in choices.items():
            weighted = pr.Panel(panel.ipw("y", "~ y", **options).collect())
            for model in truths:
                tidy = getattr(weighted, model)("y ~ x", weights="ipw").tidy()
                found[model, choice].append(tidy["estimate", "std_error"].to_numpy())
    for (model, choice), results in found.items():
        estimates, errors = np.transpose(results, (2, 1, 0))
        for term, estimate, error, truth in zip(
            ["intercept", "slope"], estimates, errors, truths[model], strict=True
        ):
            flags = {(f"{model} `tidy`, {term}, robust", 95): abs(estimate - truth) < 1.96 * error}
            ratio = np.sqrt(np.mean(error**2)) / estimate.std(ddof=1)
            yield from rows_of(flags, f"estimated weights, {choice}; error / SD {ratio:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", default=[*SETTINGS, "weights"])
    parser.add_argument("--runs", type=int, default=500)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pr.RecurWarning)
    for name in arguments.settings:
        runs = arguments.runs
        show(name, HEADER, estimated_weights(runs) if name == "weights" else coverage(name, runs))
