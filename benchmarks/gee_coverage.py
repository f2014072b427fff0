"""Coverage and size of the intervals and tests of GEE and the dropout models.

python -m benchmarks.gee_coverage [--runs N] [STUDY ...]

A study simulates one table, and yields each result with its true value, or each test of a true
hypothesis. `SE/SD` is the root mean square error that we print, over the estimates' own spread.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import polars as pl
from scipy.special import expit, ndtr, ndtri

import polars_recur as pr
from benchmarks.tables import show


def long(**columns):
    """A table from arrays [subjects, visits]. Those who leave have no rows."""
    columns = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    leaves = columns.pop("leaves", np.zeros_like(columns["y"], bool))
    seen = leaves.cumsum(1) - leaves == 0
    subject, time = np.nonzero(seen)
    return pl.DataFrame({"id": subject, "time": time, **{k: v[seen] for k, v in columns.items()}})


def uniforms(rng, shape):
    """Equally correlated within a subject."""
    return ndtr(
        np.sqrt(0.4) * rng.normal(size=(shape[0], 1)) + np.sqrt(0.6) * rng.normal(size=shape)
    )


def site_trial(sizes, seed, *, dropout=False):
    """A null trial randomised by site, with a gamma frailty of variance 0.2 for each site."""
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)[:, None]
    shape, frailty = (len(site), 4), rng.gamma(5, 0.2, len(sizes))[site]
    count = rng.poisson(0.5 * frailty * rng.gamma(2, 0.5, site.shape), shape)
    hazard = (0.08 + 0.12 * (count > 0)) * rng.uniform(0.5, 1.5, len(sizes))[site] * dropout
    columns = {"site": site, "arm": site % 2, "region": site // 2 % 3, "y": count > 0}
    return pr.Panel(long(**columns, count=count, leaves=rng.random(shape) < hazard), cluster="site")


def sites(sizes, seed):
    fit = site_trial(sizes, seed).gee("y ~ arm + C(region)")
    for se in ("robust", "jackknife"):
        yield f"`gee`, {se}", fit, fit.tidy(se)[1], 0
        yield f"`gee` `wald` of 3 terms, {se}", fit, fit.wald("arm", "C(region)", se=se), None


def twelve_sites(seed):
    fit = site_trial([20] * 12, seed).gee("y ~ arm")
    for se in ("robust", "jackknife"):
        yield f"`gee`, arm alone, {se}", fit, fit.tidy(se)[1], 0


def few_treated(seed):
    fit = site_trial([10] * 50, seed).gee("y ~ I(site < 4)")
    for se in ("robust", "jackknife"):
        yield f"`gee`, {se}", fit, fit.tidy(se)[1], 0


def other_models(seed):
    panel = site_trial([20] * 12, seed)
    weighted = site_trial([20] * 12, seed, dropout=True).ipw("y", "~ y + arm")
    fits = {
        "`gee`, log link, exchangeable": panel.gee("y ~ arm", link="log", corr="exchangeable"),
        "`gee`, poisson": panel.gee("count ~ arm", family="poisson"),
        "dropout model": weighted.weighting().model,
        "`gee`, weighted": weighted.gee("y ~ arm", weights="ipw"),
    }
    for name, fit in fits.items():
        yield f"{name}, jackknife", fit, fit.tidy("jackknife")[-1], 0
    table = fit.standardize("arm", se="jackknife")
    yield "`gee` `standardize`, weighted, difference, jackknife", fit, table[2], 0


def links(seed):
    """The same chances, 0.3 and 0.45, on each scale."""
    rng, arm = np.random.default_rng(seed), np.arange(200)[:, None] % 2
    panel = pr.Panel(long(arm=arm, y=uniforms(rng, (200, 4)) < 0.3 + 0.15 * arm))
    truths = {
        "log": np.log(1.5),
        "identity": 0.15,
        "cloglog": np.log(np.log(0.55) / np.log(0.7)),
        "probit": ndtri(0.45) - ndtri(0.3),
    }
    for link, truth in truths.items():
        fit = panel.gee("y ~ arm", link=link, corr="ar1")
        yield f"`gee`, {link} link", fit, fit.tidy()[1], truth


def near_the_edge(seed):
    """The largest true chance is 0.95."""
    rng = np.random.default_rng(seed)
    x = rng.random((100, 1))
    fit = pr.Panel(long(x=x, y=uniforms(rng, (100, 4)) < 0.95 * np.exp(x - 1))).gee(
        "y ~ x", link="log"
    )
    for se in ("robust", "jackknife"):
        yield f"`gee`, log link, {se}", fit, fit.tidy(se)[1], 1


def standardised(seed):
    """The covariate is binary, so that the true means are sums."""
    rng = np.random.default_rng(seed)
    x = rng.random((200, 1)) < 0.5
    arm = (rng.random((200, 1)) < 0.3 + 0.4 * x).astype(int)
    y = uniforms(rng, (200, 4)) < expit(-1.5 + 2 * x + arm)
    fit = pr.Panel(long(arm=arm, x=x, y=y)).gee("y ~ arm + x")
    control, treated = expit(np.array([[-1.5, 0.5], [-0.5, 1.5]])).mean(1)
    table, truths = fit.standardize("arm"), [treated, treated - control, treated / control]
    for row, truth in enumerate(truths, 1):
        yield f"`gee` `standardize`, {table['measure'][row]}", fit, table[row], truth


def unstructured(n_subjects, n_visits, seed):
    rng, arm = np.random.default_rng(seed), np.arange(n_subjects)[:, None] % 2
    panel = pr.Panel(long(arm=arm, y=uniforms(rng, (n_subjects, n_visits)) < 0.4))
    fit = panel.gee("y ~ arm + time", corr="unstructured")
    for se in ("robust", "jackknife"):
        yield f"`gee`, unstructured, time, {se}", fit, fit.tidy(se)[2], 0


def joint_test(n_subjects, n_levels, seed):
    rng, group = np.random.default_rng(seed), np.arange(n_subjects)[:, None] % n_levels
    fit = pr.Panel(long(g=group, y=uniforms(rng, (n_subjects, 4)) < 0.4)).gee("y ~ C(g)")
    for se in ("robust", "jackknife"):
        yield f"`gee` `wald` of {n_levels - 1} terms, {se}", fit, fit.wald("C(g)", se=se), None


def ziegler(seed):
    weighted = pr.Panel(pr.simulate.trial(seed=seed, correlation=0.1)).ipw("y", "~ y")
    fit, model = weighted.gee("y ~ treated", weights="ipw"), weighted.weighting().model
    for se in ("robust", "jackknife"):
        yield f"`gee`, weighted, {se}", fit, fit.tidy(se)[1], 1
    yield "dropout model, intercept", model, model.tidy()[0], -1


def households(seed):
    """Three to a home. They share outcomes, and the luck that makes them leave."""
    rng, home = np.random.default_rng(seed), np.arange(450)[:, None] // 3
    y = 0.6 * rng.normal(size=(150, 1))[home[:, 0]] + 0.8 * ndtri(uniforms(rng, (450, 4)))
    leaves = rng.random((150, 4))[home[:, 0]] < expit(-2 + 0.5 * y)
    weighted = pr.Panel(long(home=home, y=y, leaves=leaves), cluster="home").ipw("y", "~ y")
    fit, model = (
        weighted.gee("y ~ time", family="gaussian", weights="ipw"),
        weighted.weighting().model,
    )
    yield "`gee`, weighted, robust", fit, fit.tidy()[1], 0
    yield "dropout model, robust", model, model.tidy()[1], 0.5


def two_models(n_subjects, *, seed, n_visits=4):
    """A trial in which a marker z foretells both the outcome and dropout, and the true terms.

    The right dropout model is `~ y + z`, and the right outcome model `~ y + z + treated`.
    """
    rng, shape = np.random.default_rng(seed), (n_subjects, n_visits)
    treated, (z, noise) = np.arange(n_subjects) % 2, rng.normal(size=(2, *shape))
    for visit in range(1, n_visits):
        noise[:, visit] = 0.5 * noise[:, visit - 1] + 0.5 * z[:, visit - 1] + 0.7 * noise[:, visit]
    y = noise + 0.25 * treated[:, None] * np.arange(n_visits)
    leaves = rng.random(shape) < expit(-2 + 0.4 * y + 0.4 * z)
    return long(treated=treated[:, None], z=z, y=y, leaves=leaves), np.array([0, 0, 0, 0.25])


def marker_fit(panel, **options):
    fit = panel.gee("y ~ treated * time", family="gaussian", weights="ipw", **options)
    return fit, fit.tidy()[2], 0


def doubly_robust(seed):
    panel = pr.Panel(two_models(1000, seed=seed)[0])
    for dropout, formula in {"right": "~ y + z", "wrong": "~ treated"}.items():
        weighted = panel.ipw("y", formula)
        for outcome, augment in {"right": "~ y + z + treated", "wrong": "~ treated"}.items():
            name = f"`gee`, augmented, dropout model {dropout}, outcome model {outcome}"
            yield name, *marker_fit(weighted, augment=augment)


def truncated(seed):
    panel = pr.Panel(two_models(1000, seed=seed)[0])
    for share in (0.99, 0.95):
        yield (
            f"`gee`, weights truncated at {share}",
            *marker_fit(panel.ipw("y", "~ y + z", truncate=share)),
        )


UNEQUAL = np.maximum(np.geomspace(1, 120, 60) ** 1.5 / 12, 2).astype(int)
STUDIES = {  # the setting, the study and its runs
    "twelve": ("12 sites of 20", twelve_sites, 1000),
    "models": ("12 sites of 20", other_models, 400),
    "sites12": ("12 sites of 20, 4 terms", partial(sites, [20] * 12), 500),
    "sites40": ("40 sites of 10, 4 terms", partial(sites, [10] * 40), 500),
    "unequal": (f"60 sites of 2 to {UNEQUAL.max()}, 4 terms", partial(sites, UNEQUAL), 500),
    "treated": ("50 sites of 10, 4 treated", few_treated, 400),
    "links": ("200 subjects, AR(1)", links, 400),
    "edge": ("100 subjects, chances up to 0.95", near_the_edge, 500),
    "standardised": ("200 subjects, confounded", standardised, 600),
    "unstructured4": ("60 subjects, 4 visits", partial(unstructured, 60, 4), 500),
    "unstructured10": ("60 subjects, 10 visits", partial(unstructured, 60, 10), 500),
    "joint100": ("100 subjects", partial(joint_test, 100, 10), 1000),
    "joint300": ("300 subjects", partial(joint_test, 300, 10), 1000),
    "ziegler": ("Ziegler's MAR trial of 100, correlation 0.1", ziegler, 1000),
    "households": ("150 homes of 3 that leave together", households, 400),
    "augmented": ("1,000 subjects with a marker", doubly_robust, 400),
    "truncated": ("1,000 subjects with a marker", truncated, 400),
}


def rows_of(setting, study, runs):
    found, n_refused = defaultdict(list), 0
    for seed in range(runs):
        try:
            results = list(study(seed=seed))
        except pr.FitError:
            n_refused += 1
            continue
        for name, fit, table, truth in results:
            row = table.row(0, named=True)
            cautioned = bool(fit.cautions) if seed < 20 else np.nan
            if truth is None:
                found[name, 5].append([row["p_value"] < 0.05, cautioned, np.nan, np.nan])
            elif row["std_error"] is not None:
                covered = row["conf_low"] <= truth <= row["conf_high"]
                found[name, 95].append(
                    [covered, cautioned, row["estimate"] - truth, row["std_error"]]
                )
    for (name, nominal), results in found.items():
        hit, cautioned, miss, error = np.array(results).T
        share, ratio = hit.mean(), np.sqrt(np.mean(error**2)) / miss.std()
        noise = np.sqrt(share * (1 - share) / len(hit))
        yield [
            name,
            setting + (f" ({n_refused} refused)" if n_refused else ""),
            nominal,
            *(f"{100 * each:.1f}" for each in (share, noise)),
            f"{np.nanmean(cautioned):.0%}",
            *(["", ""] if nominal == 5 else [f"{miss.mean():.4f}", f"{ratio:.2f}"]),
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, help="in place of each study's own number")
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", pr.RecurWarning)
    header = ["Result", "Setting", "Nominal", "Found", "MC error", "cautioned", "bias", "SE/SD"]
    for name in options.studies:
        setting, study, runs = STUDIES[name]
        runs = options.runs or runs
        show(f"{name}: {runs:,} runs", header, list(rows_of(setting, study, runs)))


if __name__ == "__main__":
    main()
