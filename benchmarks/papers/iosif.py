"""Rerun Tables II to VIII of Iosif and Sampson (2014): `python -m benchmarks.papers.iosif`.

Each figure is printed beside the paper's. A star marks a gap of over 3 simulation errors, counting
the error of both. `--part` runs one section, and `--runs` sets the studies per setting.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from scipy import stats

import polars_recur as pr
from benchmarks.papers import iosif_tables as paper
from benchmarks.tables import show

PAPER_RUNS = 1000
SIZES = (20, 50, 100)
VARIANCES = {"sigma2": 1.0, "rho": 0.5, "rho_star": 0.2}
CELLS = [f"{group},{time}" for group in (1, 2) for time in (1, 2, 3, 4)]
TERMS = [*(f"{kind}[{c}]" for kind in ("mu", "rate") for c in CELLS), "delta", "gamma", *VARIANCES]
KINDS = {
    "mu": slice(8),
    "rate": slice(8, 16),
    "delta, gamma": slice(16, 18),
    "variances": slice(18, 21),
}


@dataclass(frozen=True)
class Scenario:
    mu: tuple
    delta: float
    gamma: float

    @property
    def rate(self):
        return np.exp(self.delta + self.gamma * np.array(self.mu))

    @property
    def truth(self):
        shared = [self.delta, self.gamma, *VARIANCES.values()]
        return np.concatenate([np.ravel(self.mu), self.rate.ravel(), shared])

    def resampling_sd(self, n):
        """Exactly, for the mean of the cluster means in each cell."""
        rate, k = self.rate.reshape(-1, 1), np.arange(1, 201)
        filled = -np.expm1(-rate)
        inverse_size = (stats.poisson.pmf(k, rate) / filled) @ (1 / k)
        inverse_clusters = stats.binom.pmf(k, n, filled) @ (1 / k)
        rho = VARIANCES["rho"]
        return np.sqrt(VARIANCES["sigma2"] * (rho + (1 - rho) * inverse_size) * inverse_clusters)

    def simulate(self, n, seed, **options):
        link = {"mu": dict(zip("12", self.mu, strict=True)), "delta": self.delta}
        return pr.simulate.severities(2 * n, seed=seed, gamma=self.gamma, **link, **options)


SCENARIOS = [  # Table I
    Scenario(((1.0, 1.1, 1.2, 1.3), (1.5, 1.6, 1.7, 1.8)), -1.3, 2.3),
    Scenario(((1.3, 1.2, 1.1, 1.0), (1.0, 1.1, 1.2, 1.3)), -1.0, 2.5),
    Scenario(((1.0, 2.0, 3.0, 4.0), (1.5, 2.5, 3.5, 4.5)), 2.5, 0.01),
    Scenario(((4.0, 3.0, 2.0, 1.0), (1.0, 2.0, 3.0, 4.0)), 1.5, 0.05),
]


def as_modelled(scenario, n, seed):
    return scenario.simulate(n, seed)


def overdispersed(scenario, n, seed):
    """Table VIII: negative binomial counts of size 10."""
    return scenario.simulate(n, seed, dispersion=0.1)


def fading_between(scenario, n, seed):
    """Table V: occasions d apart have correlation 0.2^d."""
    covariance = 0.2 ** np.abs(np.subtract.outer(range(4), range(4))) - 0.5 * np.eye(4)
    shared = np.random.default_rng([seed, 1]).multivariate_normal(np.zeros(4), covariance, 2 * n)
    events = scenario.simulate(n, seed, sigma2=0.5, rho=0, rho_star=0)
    return _shifted(events, shared[events["id"] - 1, events["time"] - 1])


def fading_within(scenario, n, seed):
    """Table VI: events d apart within an occasion have correlation 0.2 + 0.5^d."""
    events = scenario.simulate(n, seed, sigma2=0.2, rho=1, rho_star=1)
    place = events.select(pl.int_range(pl.len()).over("id", "time")).to_series().to_numpy()
    places = np.arange(place.max() + 1)
    covariance = 0.5 ** np.abs(places[:, None] - places) - 0.2 * np.eye(len(places))
    normal = np.random.default_rng([seed, 1]).normal(size=(2 * n, 4, len(places)))
    own = normal @ np.linalg.cholesky(covariance).T
    return _shifted(events, own[events["id"] - 1, events["time"] - 1, place])


def correlated_counts(scenario, n, seed):
    """Table VII: a subject's counts share a Poisson term of mean 1."""
    rng, group = np.random.default_rng(seed), np.arange(2 * n) % 2
    count = rng.poisson(scenario.rate[group] - 1) + rng.poisson(1, (2 * n, 1))
    mean = np.array(scenario.mu)[group] + rng.normal(0, 0.2**0.5, (2 * n, 1))
    mean = np.where(count > 0, mean + rng.normal(0, 0.3**0.5, mean.shape), np.nan)
    subject, time = np.divmod(np.repeat(np.arange(count.size), np.maximum(count, 1).ravel()), 4)
    severity = mean[subject, time] + rng.normal(0, 0.5**0.5, len(subject))
    return pl.DataFrame(
        {"id": subject, "group": group[subject], "time": time, "severity": severity}
    )


def _shifted(events, shift):
    return events.with_columns(pl.col("severity") + shift)


def fit(events, **options):
    """The fit, and the cautions that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pr.RecurWarning)
        result = pr.joint(events, severity="severity", group="group", **options)
    return result, [str(each.message) for each in caught]


@dataclass(frozen=True)
class Study:
    """Many runs of one setting; the arrays are [runs, terms]."""

    error: np.ndarray
    covered: np.ndarray
    resampling: np.ndarray
    failed: int


@cache
def study(generate, number, n, runs, counts="poisson", se="expected"):
    scenario = SCENARIOS[number]
    rows, resampling, failed = [], [], 0
    for run in range(runs):
        seed = (4 * n + number) * 1_000_000 + run
        result, _ = fit(generate(scenario, n, seed), counts=counts, se=se)
        means, shared = result.means(), result.tidy().head(5).select("estimate", "std_error")
        parts = [means.select("mu", "mu_se"), means.select("rate", "rate_se"), shared]
        rows.append(np.vstack([part.to_numpy() for part in parts]).T)
        resampling.append(result.within_cluster_resampling()["mu"].to_numpy())
        failed += not result.converged
    estimate, std_error = np.swapaxes(rows, 0, 1)
    error = estimate - scenario.truth
    return Study(error, np.abs(error) <= 1.96 * std_error, np.array(resampling), failed)


# Each of these gives our figures, and their gaps from the paper's in simulation errors.


def bias(ours, published):
    error = ours.error[:, : len(published)]
    return error.mean(0), _gap(error.mean(0), published, error.std(0), len(error), 0.001)


def coverage(ours, published):
    covered = ours.covered[:, : len(published)]
    percent = 100 * covered.mean(0)
    pooled = (percent + published) / 2
    return percent, _gap(percent, published, np.sqrt(pooled * (100 - pooled)), len(covered), 0.1)


def spread(estimates, published):
    sd = estimates.std(0, ddof=1)
    return sd, _gap(sd, published, sd / np.sqrt(2), len(estimates), 0.001)


def _gap(ours, published, sd, runs, rounding):
    return (ours - published) / np.sqrt(sd**2 * (1 / runs + 1 / PAPER_RUNS) + rounding**2 / 12)


def compare(title, columns, digits):
    """Print a table whose columns are (ours, gaps, the paper's), and count the starred."""
    cells = [
        [
            f"{ours:.{digits}f} ({published:.{digits}f}){'*' if abs(gap) > 3 else ''}"
            for ours, gap, published in zip(*column, strict=True)
        ]
        for column in columns.values()
    ]
    rows = [[term, *row] for term, row in zip(TERMS, zip(*cells, strict=True), strict=False)]
    show(f"{title}: ours (the paper's)", ["term", *columns], rows)
    ours, gaps, published = (np.array(each) for each in zip(*columns.values(), strict=True))
    return [
        [
            title,
            kind,
            *(
                f"{v[:, at].min():.{digits}f} to {v[:, at].max():.{digits}f}"
                for v in (ours, published)
            ),
            f"{(np.abs(gaps[:, at]) <= 3).sum()} of {gaps[:, at].size}",
        ]
        for kind, at in KINDS.items()
        if gaps[:, at].size
    ]


def correct_model(runs):
    """Tables II to IV."""
    tables = {
        "II, bias": (bias, paper.BIAS, 3),
        "III, SD of the fit": (lambda s, p: spread(s.error[:, :8], p), paper.SD_JOINT, 3),
        "III, SD of resampling": (lambda s, p: spread(s.resampling, p), paper.SD_RESAMPLING, 3),
        "IV, coverage": (coverage, paper.COVERAGE, 1),
    }
    studies = {
        (s, i): study(as_modelled, s, n, runs) for s in range(4) for i, n in enumerate(SIZES)
    }
    summary = []
    for title, (measure, published, digits) in tables.items():
        columns = {
            f"{s + 1}, n = {SIZES[i]}": (*measure(ours, published[s, i]), published[s, i])
            for (s, i), ours in studies.items()
        }
        summary += compare(title, columns, digits)
    _summarise(summary, studies.values())
    ours = np.reshape([each.resampling.std(0, ddof=1) for each in studies.values()], (4, 3, 8))
    _against_exact(ours)


def _against_exact(ours):
    """Resampling's SD has a closed form, which shows who is off where the two disagree."""
    exact = np.array([[scenario.resampling_sd(n) for n in SIZES] for scenario in SCENARIOS])
    rows = [
        [name, *(f"{ratio:.2f}" for ratio in (sd / exact).mean((1, 2)))]
        for name, sd in {"ours": ours, "paper": paper.SD_RESAMPLING}.items()
    ]
    show("III, mean SD of resampling over its exact value", ["scenario", "1", "2", "3", "4"], rows)


def wrong_models(runs):
    """Tables V to VIII."""
    tables = {
        "V": (fading_between, paper.TABLE_V),
        "VI": (fading_within, paper.TABLE_VI),
        "VII": (correlated_counts, paper.TABLE_VII),
        "VIII": (overdispersed, paper.TABLE_VIII),
    }
    summary, everything = [], []
    for title, (generate, published) in tables.items():
        studies = [study(generate, s, 50, runs) for s in range(4)]
        for i, (measure, digits) in enumerate([(bias, 3), (coverage, 1)]):
            columns = {
                f"scenario {s + 1}": (*measure(ours, published[s, i]), published[s, i])
                for s, ours in enumerate(studies)
            }
            summary += compare(f"{title}, {measure.__name__}", columns, digits)
        everything += studies
    _summarise(summary, everything)


def _summarise(rows, studies):
    show("Summary", ["table", "terms", "ours", "paper", "within 3 errors"], rows)
    print(f"\nFits that did not converge: {sum(each.failed for each in studies)}")


def remedies(runs):
    """Table VIII's rate coverage, with errors that allow for overdispersion."""
    choices = {
        "Poisson, as in the paper": {},
        'se="sandwich"': {"se": "sandwich"},
        'counts="negative_binomial"': {"counts": "negative_binomial", "se": "observed"},
    }
    rows = []
    for name, options in choices.items():
        studies = (study(overdispersed, s, 50, runs, **options) for s in range(4))
        covered = [100 * each.covered[:, KINDS["rate"]].mean(0) for each in studies]
        rows.append([name, *(f"{each.min():.1f} to {each.max():.1f}" for each in covered)])
    header = ["fit", *(f"scenario {s + 1}" for s in range(4))]
    show("Coverage of the 8 rates under overdispersion (target: 92 or more)", header, rows)


def profile_tests(runs):
    """How often the tests reject at 5%, and how often a correct model draws a caution."""
    rising, level = (1.0, 1.2, 1.4, 1.6), (1.0,) * 4
    truths = {
        "all means equal": Scenario((level, level), -1.3, 2.3),
        "coincident, rising": Scenario((rising, rising), -1.3, 2.3),
        "flat, 0.3 apart": Scenario((level, (1.3,) * 4), -1.3, 2.3),
        "parallel (scenario 1)": SCENARIOS[0],
        "parallel (scenario 3)": SCENARIOS[2],
    }
    rows = []
    for name, scenario in truths.items():
        outcomes = []
        for seed in range(runs):
            result, cautions = fit(scenario.simulate(50, seed))
            tests = pl.concat(result.test_profiles(of=of) for of in ("severity", "rate"))
            unidentified = sum(caution.startswith("`delta`") for caution in cautions)
            outcomes.append(
                [*(tests["p_value"] < 0.05), unidentified, len(cautions) > unidentified]
            )
        rows.append([name, *(f"{100 * share:.1f}" for share in np.mean(outcomes, axis=0))])
    tests = [
        f"{of}: {t}" for of in ("severity", "rate") for t in ("parallel", "coincident", "flat")
    ]
    show("Percent of studies", ["truth", *tests, "gamma not identified", "other caution"], rows)


def main():
    parts = {each.__name__: each for each in (correct_model, wrong_models, remedies, profile_tests)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=PAPER_RUNS)
    parser.add_argument("--part", choices=parts)
    arguments = parser.parse_args()
    for name, part in parts.items():
        if arguments.part in (None, name):
            part(arguments.runs)


if __name__ == "__main__":
    main()
