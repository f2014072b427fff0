"""Size and coverage of the per-day models: python -m benchmarks.daily_inference [--runs N]"""

import argparse
import warnings

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.papers.elgmati import DAYS, rejected, simulated
from benchmarks.tables import show

DYNAMIC = "y ~ x1 + x2 + dynamic(y_rate)"
LAGGED = "y ~ x1 + x2 + dynamic(y_lag1)"
TRUE_COHORT = "ill_onset ~ young + older + male + dens + contsrce + opensew + rainacc + youngmth"
NEEDLESS, RARE, ONSETS = "a needless rate", "a needless rate, rare events", "rare onsets"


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


def fit_test_sizes(runs):
    """Covariates have no effect beside a rate, so that both models are true."""

    def fits(rng, model, **options):
        def rate(chance):
            return getattr(simulated(rng, 500, chance, 0).rate("y"), model)(DYNAMIC, **options)

        return {
            "no history": lambda: getattr(simulated(rng, 500, 0.15, 0), model)("y ~ x1 + x2"),
            "a true lag": lambda: getattr(contagious(rng, 500, model), model)(LAGGED),
            NEEDLESS: lambda: rate(0.15),
            RARE: lambda: rate(0.013),
            ONSETS: lambda: getattr(rare_onsets(rng), model)(TRUE_COHORT, at_risk="ill_at_risk"),
        }

    def row(model, case, **options):
        fit = fits(np.random.default_rng(1), model, **options)[case]
        return [", ".join([model, *options]), case, *rejected(fit() for _ in range(runs))]

    def rows():
        for model in ("additive", "logistic"):
            yield from (row(model, case) for case in ("no history", "a true lag", NEEDLESS, RARE))
        yield row("logistic", RARE, firth=True)
        yield row("additive", ONSETS)

    show("Percent of true models rejected", ["model", "case", "sdt", "cov", "score"], rows())


def supremum_sizes(runs):
    def row(intercept, frailty):
        rng, flags = np.random.default_rng(2), []
        for run in range(runs):
            fit = simulated(rng, 250, intercept, 0, frailty).additive("y ~ x1 + x2")
            band = fit.bands("Intercept", draws=500, seed=run)
            truth = intercept * band["time"]
            covers = ((band["conf_low"] <= truth) & (truth <= band["conf_high"])).all()
            flags.append(
                [*(fit.test_supremum("x1", draws=500, seed=run)["p_value"] <= 0.05), covers]
            )
        return [intercept, frailty, *percent(flags)]

    header = ["daily chance", "frailty variance", "no effect", "constant effect", "band covers"]
    show("Supremum tests and bands", header, (row(p, xi) for p in (0.01, 0.1) for xi in (0, 0.5)))


def fixed_term_coverage(runs):
    rng, flags = np.random.default_rng(3), []
    for _ in range(runs):
        fit = simulated(rng, 500, 0.05, 0.025, 0.5).rate("y").additive(DYNAMIC)
        truth = 0.025 * (DAYS - len(fit.skipped))
        rows = (fit.tidy(se).row(1, named=True) for se in ("robust", "conditional", "model"))
        flags.append([row["conf_low"] < truth < row["conf_high"] for row in rows])
    show(
        "Coverage of a fixed term beside a dynamic one",
        ["robust", "conditional", "model"],
        [percent(flags)],
    )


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", pr.RecurWarning)
    for part in (fixed_term_coverage, logistic_averages, supremum_sizes, fit_test_sizes):
        part(runs)
