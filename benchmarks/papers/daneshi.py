"""Daneshi and Kim (2021), Tables 1 and 3 and the power curves, beside the paper's figures.

`python -m benchmarks.papers.daneshi [--runs N]`

The paper states only the slope 3.6. Our intercept is -25 with one covariate; with two it is -26
and the second slope is 1. Its N(mean, 0.1) may give an SD or a variance, so both are run.
The tables at SD 0.1 take all the runs; the exact data alone, SD 0.32 and the smaller studies of
Figure 1 take a third of them.
"""

import argparse
import warnings
from functools import cache

import numpy as np
import polars as pl
from scipy.special import chdtri, expit, ndtr, ndtri

import polars_recur as pr
from benchmarks.tables import show

ONE = {"Intercept": -25.0, "x1": 3.6}
TWO = {"Intercept": -26.0, "x1": 3.6, "x2": 1.0}
NOISES = (0.1, 0.1**0.5)
# By the number of censored subjects in 300: bias and variance on the exact, the observed and the
# complete data; coverage of each slope and of both.
TABLE_1 = {
    50: (0.559, 0.241, 0.021, 0.043, 0.028, 0.017),
    100: (0.624, 0.326, 0.023, 0.056, 0.031, 0.022),
    150: (0.769, 0.457, 0.025, 0.059, 0.034, 0.022),
    200: (0.812, 0.608, 0.022, 0.065, 0.038, 0.023),
    250: (0.838, 0.809, 0.023, 0.078, 0.044, 0.026),
}
TABLE_3 = {
    50: (0.947, 0.931, 0.936),
    100: (0.910, 0.906, 0.903),
    150: (0.899, 0.886, 0.881),
    200: (0.883, 0.874, 0.866),
    250: (0.878, 0.853, 0.835),
}
DISTANCES = (-0.8, -0.55, -0.45, -0.2, 0.0, 0.2, 0.45, 0.55, 0.8)


@cache
def errors(runs, n_slopes, noise, n_censored, n_subjects=300, exact_only=False):
    """Each run's errors in the slopes [runs, slopes], and their estimated covariance."""
    truth = ONE if n_slopes == 1 else TWO
    slopes = list(truth)[1:]
    results = []
    for seed in range(runs):
        visits = pr.simulate.screening(
            n_subjects, seed=seed, censored=n_censored / 300, noise=noise, effects=truth
        )
        if exact_only:
            visits = visits.filter(pl.col("censored") == 0)
        fit = pr.Panel(visits).interval_logistic(f"event ~ {' + '.join(slopes)}")
        estimate = fit.tidy()["estimate"].to_numpy()[1:]
        results.append((estimate - [truth[name] for name in slopes], fit.vcov()[1:, 1:]))
    return tuple(np.array(part) for part in zip(*results, strict=True))


def rejected(error, covariance):
    """The share of runs in which a 5% Wald test rejects a value that is `error` away."""
    statistic = np.einsum("ri,rij,rj->r", error, np.linalg.inv(covariance), error)
    return float(np.mean(~(statistic <= chdtri(error.shape[1], 0.05))))


def mix(n_censored):
    return f"{300 - n_censored}, {n_censored}"


def beside(ours, paper):
    return [f"{own:.3f} ({printed:.3f})" for own, printed in zip(ours, paper, strict=True)]


def table_1(runs, exact_runs, noise):
    def row(n):
        observed, complete = errors(runs, 1, noise, n), errors(runs, 1, noise, 0)
        fits = [errors(exact_runs, 1, noise, n, exact_only=True), observed, complete]
        ours = [error.mean() for error, _ in fits] + [error.var(ddof=1) for error, _ in fits]
        return [mix(n), *beside(ours, TABLE_1[n]), f"{1 - rejected(*observed):.3f}"]

    columns = [f"{what} {data}" for what in ("Bias", "Variance") for data in ("E", "O", "OC")]
    title = f"Table 1, noise SD {noise:.2f}: ours (the paper's)"
    show(title, ["Exact, censored", *columns, "Coverage O"], [row(n) for n in TABLE_1])


def table_3(runs, noise):
    def row(n):
        error, covariance = errors(runs, 2, noise, n)
        parts = [slice(0, 1), slice(1, 2), slice(0, 2)]
        ours = [1 - rejected(error[:, part], covariance[:, part, part]) for part in parts]
        return [mix(n), *beside(ours, TABLE_3[n]), *(f"{bias:.3f}" for bias in error.mean(0))]

    header = ["Exact, censored", "Coverage x1", "Coverage x2", "Joint", "Bias x1", "Bias x2"]
    show(f"Table 3, noise SD {noise:.2f}: ours (the paper's)", header, [row(n) for n in TABLE_3])


def power(title, cases):
    """The tested value lies this far from the truth, in every slope."""
    rows = [
        [n_subjects, f"{n / 300:.0%}", *(f"{rejected(error - d, cov):.2f}" for d in DISTANCES)]
        for n_subjects, n, (error, cov) in cases
    ]
    show(title, ["Subjects", "Censored", *(f"{d:+g}" for d in DISTANCES)], rows)


def least_variance(intercept, noise, *, stops=True):
    """The Cramér-Rao bound for the slope, with 300 subjects and no missed visit.

    Unless a subject `stops` at the first event, all seven visits are independent trials.
    """
    points, weights = np.polynomial.hermite_e.hermegauss(41)
    x = 5.8 + 0.3 * np.arange(7)[:, None] + noise * points
    chance, weights = expit(intercept + 3.6 * x), weights / weights.sum()
    at_risk = np.append(1, np.cumprod(1 - stops * chance @ weights)[:-1])
    information = 300 * at_risk[:, None] * weights * chance * (1 - chance)
    return 1 / (information * (x - np.average(x, weights=information)) ** 2).sum()


def bounds():
    rows = []
    for noise in NOISES:
        variances = [
            least_variance(ONE["Intercept"], noise),
            min(least_variance(intercept, noise) for intercept in np.arange(-32, -15, 0.05)),
            least_variance(ONE["Intercept"], noise, stops=False),
        ]
        cells = (f"{v:.3f}, {ndtr(0.45 / v**0.5 - ndtri(0.975)):.0%}" for v in variances)
        rows.append([f"{noise:.2f}", *cells])
    header = ["Noise SD", "Our intercept", "The best intercept", "Every visit a trial"]
    show("The least variance of the slope, and the power at 0.45", header, rows)


def large_study(covariates):
    """The bias of single imputation does not shrink with the study, though the intervals do."""
    rows = []
    for truth in (ONE, TWO, {"Intercept": -20.0, "x1": 3.0, "x2": -1.0}):
        slopes = list(truth)[1:]
        row = [", ".join(f"{value:g}" for value in truth.values())]
        for share in (0, 1 / 2, 5 / 6):
            visits = pr.simulate.screening(100_000, censored=share, effects=truth)
            tidy = (
                pr.Panel(visits)
                .interval_logistic(f"event ~ {' + '.join(slopes)}", covariates=covariates)
                .tidy()
            )
            row.append(", ".join(f"{b:.2f} ({se:.2f})" for _, b, se, *_ in tidy[1:].rows()))
        rows.append(row)
    header = ["True intercept and slopes", "None censored", "Half", "Five in six"]
    show(f"100,000 subjects, noise SD 0.10, {covariates}: slopes (standard errors)", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1500)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", pr.RecurWarning)  # the bias that it warns of is measured here
    fewer = max(2, runs // 3)
    for noise, own_runs in zip(NOISES, (runs, fewer), strict=True):
        table_1(own_runs, fewer, noise)
        table_3(own_runs, noise)
    noise = NOISES[0]
    power(
        "Figure 1, noise SD 0.10. The paper: 0.80 at 0.45 with 300 subjects, at 0.55 with 200",
        [(size, n, errors(fewer, 1, noise, n, size)) for size in (100, 200) for n in TABLE_1]
        + [(300, n, errors(runs, 1, noise, n)) for n in TABLE_1],
    )
    power("Figure 2, noise SD 0.10", [(300, n, errors(runs, 2, noise, n)) for n in TABLE_3])
    bounds()
    for covariates in ("line", "integrate"):
        large_study(covariates)


if __name__ == "__main__":
    main()
