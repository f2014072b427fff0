"""Coverage and size in the likelihood models, as rows of the table in docs/validation/coverage.md.

`python -m benchmarks.likelihood_coverage [--part NAME ...] [--runs N]`

A run without an interval counts as not covering. The last column is the share of runs in which the
fit carried a caution.
"""

import argparse
import math
import warnings
from collections import defaultdict

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.papers.borgan import IGNORABLE, TRUTH
from benchmarks.papers.daneshi import ONE, TABLE_1, TWO
from benchmarks.papers.iosif import SCENARIOS, VARIANCES

SUBJECTS_A_SITE = 10


def report(setting, one_run, runs):
    """`one_run(seed)` gives the fit, and whether each result held or, for a test, rejected."""
    found, n_cautioned = defaultdict(list), 0
    for seed in range(runs):
        fit, results = one_run(seed)
        n_cautioned += bool(fit.cautions)
        for name, result in results.items():
            found[name].append(result)
    for name, results in found.items():
        mean = np.mean(results)
        if name.startswith("bias"):
            cells = ["0", f"{mean:.3f}", f"{np.std(results) / math.sqrt(runs):.3f}"]
        else:
            error = 100 * math.sqrt(mean * (1 - mean) / runs)
            cells = ["5" if "test" in name else "95", f"{100 * mean:.1f}", f"{error:.1f}"]
        print("", name, setting, *cells, f"{n_cautioned / runs:.0%}", "", sep=" | ", flush=True)


def holds(table, truth, **row):
    low, high = (table.filter(**row) if row else table).select("conf_low", "conf_high").row(0)
    return low is not None and low <= truth <= high


def rejects(test):
    return (test["p_value"].item() or 0) < 0.05


def slopes(fit, truth):
    tidy, named = fit.tidy(), {term: value for term, value in truth.items() if term != "Intercept"}
    results = {}
    for term, value in named.items():
        results[term] = holds(tidy, value, term=term)
        results[f"bias of {term}"] = tidy.filter(term=term)["estimate"].item() - value
    return results | ({"joint test": rejects(fit.wald_at(named))} if len(named) > 1 else {})


def screening(
    runs, noise, covariates="integrate", sizes=(300,), mixes=tuple(TABLE_1), truths=(ONE, TWO)
):
    for truth in truths:
        formula = "event ~ " + " + ".join(list(truth)[1:])
        for size, share in ((size, n / 300) for size in sizes for n in mixes):

            def one_run(seed, truth=truth, formula=formula, size=size, share=share):
                visits = pr.simulate.screening(
                    size, seed=seed, censored=share, noise=noise, effects=truth
                )
                fit = pr.Panel(visits).interval_logistic(formula, covariates=covariates)
                return fit, slopes(fit, truth)

            report(
                f"{covariates}, {formula}, noise {noise:.2f}, {share:.0%} of {size} censored",
                one_run,
                runs,
            )


def own_lines_study(n_subjects, seed):
    """Levels (SD 0.3) and slopes (SD 0.05) of their own, noise 0.32, and 40% of visits missed."""
    rng, time = np.random.default_rng(seed), np.arange(7)
    line = rng.normal(5.8, 0.3, (n_subjects, 1)) + rng.normal(0.3, 0.05, (n_subjects, 1)) * time
    x = line + rng.normal(0, 0.1**0.5, line.shape)
    event = np.maximum.accumulate(rng.logistic(size=x.shape) < -25 + 3.6 * x, axis=1)
    id, visit = np.nonzero((rng.random(x.shape) < 0.6) | (time == 0))
    return pl.DataFrame({"id": id, "time": visit, "event": event[id, visit], "x1": x[id, visit]})


def own_lines(runs):
    for covariates in ("line", "integrate"):

        def one_run(seed, covariates=covariates):
            panel = pr.Panel(own_lines_study(300, seed))
            fit = panel.interval_logistic("event ~ x1", covariates=covariates)
            return fit, slopes(fit, ONE)

        report(f"{covariates}, subjects with lines of their own", one_run, runs)


def last_runs(runs):
    def one_run(seed):
        fit = pr.simulate.transitions(1000, 20, seed=seed).recur.transition("y ~ treated + x")
        tidy = fit.tidy()
        truths = {(model, term): value for model in TRUTH for term, value in TRUTH[model].items()}
        results = {
            f"{m}/{t}": holds(tidy, value, model=m, term=t) for (m, t), value in truths.items()
        }
        error = tidy.filter(model="dropout", term="Intercept")["estimate"].item() + 4
        return fit, results | {"bias of dropout/Intercept": error}

    report("transition without `status`, 1,000 subjects", one_run, runs)


def size_of_eta_tests(runs):
    def one_run(seed):
        visits = pr.simulate.transitions(400, 12, seed=seed, effects=IGNORABLE)
        fit = visits.recur.transition("y ~ treated + x")
        return fit, {
            "`test_eta`": rejects(fit.test_eta()),
            "Wald test of η": rejects(fit.wald("y")),
        }

    report("transition without `status`, 400 subjects", one_run, runs)


def counts(rng, n_subjects, dispersion, site_effect=0.0):
    """A rate ratio of 0.7 on two events a year, uneven follow-up, and a covariate."""
    arm, x, stop = (
        np.arange(n_subjects) % 2,
        rng.normal(size=n_subjects),
        rng.uniform(0.3, 1.5, n_subjects),
    )
    frailty = rng.gamma(1 / dispersion, dispersion, n_subjects) if dispersion else 1
    y = rng.poisson(frailty * stop * 2 * 0.7**arm * np.exp(0.3 * x + site_effect))
    columns = {"id": np.arange(n_subjects), "start": 0.0, "stop": stop, "arm": arm, "x": x, "y": y}
    return pl.DataFrame(columns)


def negative_binomial(runs):
    for size, dispersion in [(200, 0.8), (200, 0), (40, 0.8), (20, 0.8)]:

        def one_run(seed, size=size, dispersion=dispersion):
            rows = counts(np.random.default_rng(seed), size, dispersion)
            fit = pr.Intervals(rows).negative_binomial("y ~ arm + x")
            kinds = ("model", "robust", "jackknife")
            results = {
                f"rate ratio, {se}": holds(fit.tidy(se), math.log(0.7), term="arm") for se in kinds
            }
            rate = 1.4 * (0.3 * rows["x"]).exp().mean()
            results["`rates`"] = holds(fit.rates("arm"), rate, arm=1)
            return fit, results | (
                {} if dispersion else {"`test_dispersion`": rejects(fit.test_dispersion())}
            )

        report(f"negative binomial, {size} subjects, dispersion {dispersion}", one_run, runs)


def _in_sites(make, n_sites, seed):
    """A null trial randomised by site. `make(seed, effect)` simulates one site."""
    rng = np.random.default_rng(seed)
    sites = (
        make(int(rng.integers(2**31)), rng.normal(0, 0.2**0.5)).with_columns(
            site=site, arm=site % 2
        )
        for site in range(n_sites)
    )
    return pl.concat(sites, rechunk=True)


def _site_fits(model, n_sites, seed):
    """The fit, and the weights of the arm's effect."""
    keys, size = (
        {"id": ["site", "id"], "cluster": "site"},
        SUBJECTS_A_SITE * (3 if n_sites < 40 else 1),
    )
    if model == "negative_binomial":
        table = _in_sites(
            lambda s, u: counts(np.random.default_rng(s), size, 0.8, u), n_sites, seed
        )
        return pr.Intervals(table, **keys).negative_binomial("y ~ arm + x"), {"arm": 1}
    if model == "interval":
        table = _in_sites(
            lambda s, u: pr.simulate.screening(size, seed=s, effects={"Intercept": u - 25}),
            n_sites,
            seed,
        )
        return pr.Panel(table, **keys).interval_logistic("event ~ arm + x1"), {"arm": 1}
    if model == "transition":
        table = _in_sites(
            lambda s, u: pr.simulate.transitions(
                size, 8, seed=s, effects={"event": {"Intercept": u - 1.5}}
            ),
            n_sites,
            seed,
        )
        return pr.Panel(table, **keys).transition(
            "y ~ arm", missing="~ 1", status="status", eta=0
        ), {"arm": 1}
    means = np.array([1.0, 1.5, 2.0])
    table = _in_sites(
        lambda s, u: pr.simulate.severities(
            size, seed=s, mu={"a": list(means + u / 2)}, delta=0, gamma=0.5
        ),
        n_sites,
        seed,
    )
    return pr.joint(table, severity="severity", group="arm", **keys), {"mu[1,2]": 1, "mu[0,2]": -1}


def sites(runs):
    for model in ("negative_binomial", "interval", "joint", "transition"):
        for n_sites in (12, 60):

            def one_run(seed, model=model, n_sites=n_sites):
                fit, effect = _site_fits(model, n_sites, seed)
                kinds = ("model", "robust", "jackknife")
                return fit, {se: holds(fit.contrast(effect, se=se), 0) for se in kinds}

            report(f"{model}, {n_sites} sites", one_run, runs)


def joint(runs):
    for number, size in [(1, 20), (1, 50), (2, 20), (2, 100), (4, 20), (4, 50)]:
        scenario = SCENARIOS[number - 1]

        def one_run(seed, scenario=scenario, size=size):
            fit = pr.joint(scenario.simulate(size, seed), severity="severity", group="group")
            truth = {"delta": scenario.delta, "gamma": scenario.gamma, **VARIANCES}
            tidy = fit.tidy()
            return fit, {term: holds(tidy, value, term=term) for term, value in truth.items()}

        report(f"joint, scenario {number}, {size} a group", one_run, runs)


def bootstrap(runs):
    def one_run(seed):
        visits = pr.simulate.transitions(150, 6, seed=seed, effects=IGNORABLE)
        fit = visits.recur.transition("y ~ treated + x", missing="~ 1", status="status", eta=0)
        fit = fit.bootstrap(30, seed=seed)
        tidy = fit.tidy()
        return fit, {
            t: holds(tidy, value, model="event", term=t) for t, value in TRUTH["event"].items()
        }

    report("transition, 30 bootstrap samples of 150 subjects", one_run, runs)


PARTS = {
    "noisy": lambda runs: screening(runs, 0.1**0.5),
    "quiet": lambda runs: screening(runs, 0.1),
    "small": lambda runs: screening(runs, 0.1, sizes=(100, 200), mixes=(50, 250), truths=(ONE,)),
    "cautions": lambda runs: screening(runs // 4, 0.1**0.5, "line", truths=(ONE,)),
    "own_lines": own_lines,
    "last_runs": last_runs,
    "eta": size_of_eta_tests,
    "bootstrap": lambda runs: bootstrap(runs // 4),
    "negative_binomial": negative_binomial,
    "joint": joint,
    "sites": sites,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--runs", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pr.RecurWarning)  # such runs stay in, and are counted
    print("| Result | Setting | Nominal | Found | MC error | Cautioned |\n" + "| --- " * 6 + "|")
    for part in options.part:
        PARTS[part](options.runs)


if __name__ == "__main__":
    main()
