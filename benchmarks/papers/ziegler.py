"""Tables II and III of Ziegler, Kastner and Chang-Claude (2000), and weighted additive fits.

python -m benchmarks.papers.ziegler [--runs N]
"""

import argparse
from itertools import product

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import show

METHODS = ["full data", "weighted", "available", "complete"]
DESIGNS = {
    "II": ("treated", 1.0, [-0.5, 1]),
    "III": ("treated:C(time)", [0, 0.5, 1, 1], [-0.5, 0, 0.5, 1, 1]),
}
# The paper's mean estimates: a row for each term, and a column for each method.
PAPER = {
    ("II", "mcar", 0.1): [[-0.509, -0.509, -0.509, -0.506], [1.017, 1.017, 1.016, 1.011]],
    ("II", "mcar", 0.5): [[-0.497, -0.495, -0.496, -0.500], [0.999, 0.998, 0.997, 1.006]],
    ("II", "mar", 0.1): [[-0.511, -0.509, -0.475, -0.217], [1.010, 1.007, 0.987, 0.965]],
    ("II", "mar", 0.5): [[-0.500, -0.502, -0.313, 0.059], [1.013, 1.014, 0.975, 0.936]],
    ("III", "mcar", 0.1): [
        [-0.498, -0.496, -0.494, -0.494],
        [-0.012, -0.017, -0.018, -0.021],
        [0.499, 0.498, 0.497, 0.496],
        [1.005, 1.007, 1.006, 1.009],
        [0.998, 1.004, 1.003, 1.002],
    ],
    ("III", "mcar", 0.5): [
        [-0.499, -0.498, -0.498, -0.496],
        [-0.010, -0.012, -0.011, -0.022],
        [0.503, 0.498, 0.498, 0.501],
        [1.013, 1.024, 1.025, 1.018],
        [1.001, 1.009, 1.009, 1.007],
    ],
    ("III", "mar", 0.1): [
        [-0.508, -0.505, -0.473, -0.213],
        [-0.007, -0.009, -0.042, 0.021],
        [0.511, 0.496, 0.479, 0.544],
        [1.007, 1.004, 1.009, 1.065],
        [1.028, 1.042, 1.075, 0.816],
    ],
    ("III", "mar", 0.5): [
        [-0.499, -0.496, -0.311, 0.052],
        [-0.011, -0.013, -0.198, -0.067],
        [0.493, 0.496, 0.401, 0.468],
        [1.011, 1.023, 1.097, 1.037],
        [1.014, 1.040, 1.258, 0.895],
    ],
}
# The paper's standard errors of the weighted estimates.
PAPER_ERRORS = {
    ("II", "mcar", 0.1): [0.174, 0.251],
    ("II", "mcar", 0.5): [0.252, 0.351],
    ("II", "mar", 0.1): [0.199, 0.262],
    ("II", "mar", 0.5): [0.263, 0.370],
    ("III", "mcar", 0.1): [0.181, 0.345, 0.374, 0.393, 0.398],
    ("III", "mcar", 0.5): [0.251, 0.396, 0.401, 0.433, 0.452],
    ("III", "mar", 0.1): [0.206, 0.362, 0.378, 0.428, 0.458],
    ("III", "mar", 0.5): [0.264, 0.402, 0.422, 0.476, 0.509],
}
LIMITS = ["estimate", "std_error", "conf_low", "conf_high"]


def four_fits(table, terms, dropout):
    """[methods, terms, LIMITS]"""
    panel = pr.Panel(table)
    weighted = panel.ipw("y", "~ y" if dropout == "mar" else "~ 1")
    fits = [
        panel.gee(f"true_y ~ {terms}"),
        weighted.gee(f"y ~ {terms}", weights="ipw"),
        panel.gee(f"y ~ {terms}"),
        panel.gee(f"y ~ {terms}", cases="complete"),
    ]
    return [fit.tidy()[LIMITS].to_numpy() for fit in fits]


def paper_table(name, runs):
    terms, effect, truth = DESIGNS[name]
    labels = [
        "intercept",
        *(["treatment"] if name == "II" else map("treatment {}".format, range(4))),
    ]
    rows, n_separated = [], 0
    for dropout, correlation in product(["mcar", "mar"], [0.1, 0.5]):
        results = []
        for seed in range(runs):
            design = {"effect": effect, "correlation": correlation, "dropout": dropout}
            try:
                results.append(four_fits(pr.simulate.trial(seed=seed, **design), terms, dropout))
            except pr.FitError:
                n_separated += 1
        estimate, error, low, high = np.array(results).transpose(3, 2, 1, 0)
        key = name, dropout, correlation
        for j, (label, true) in enumerate(zip(labels, truth, strict=True)):
            means = map("{:.3f} ({:.3f})".format, estimate[j].mean(1), PAPER[key][j])
            spread = f"{estimate[j, 1].std(ddof=1):.3f}"
            errors = f"{error[j, 1].mean():.3f} ({PAPER_ERRORS[key][j]:.3f})"
            covered = f"{np.mean((low[j, 1] <= true) & (true <= high[j, 1])):.1%}"
            rows.append([dropout.upper(), correlation, label, *means, spread, errors, covered])
    show(
        f"Table {name}: means of {runs:,} simulated trials, the paper's in brackets "
        f"({n_separated} runs left out for separation)",
        ["dropout", "ρ", "term", *METHODS, "weighted SD", "weighted SE", "coverage"],
        rows,
    )


def history_dropout(n_subjects, *, seed, n_days=20):
    """Frail subjects have more events, and recent events make them leave.

    The marginal chance of an event is 0.2 + 0.1x on every day.
    """
    rng = np.random.default_rng(seed)
    x = np.arange(n_subjects) % 2
    chance = rng.uniform(0, 2, n_subjects) * (0.2 + 0.1 * x)
    y = rng.random((n_subjects, n_days)) < chance[:, None]
    yesterday = np.pad(y, [(0, 0), (1, 0)])[:, :-1]
    leaves = rng.random(y.shape) < 0.005 + 0.1 * y + 0.05 * yesterday
    seen = leaves.cumsum(1) - leaves == 0
    subject, day = np.indices(y.shape).reshape(2, -1)
    table = pl.DataFrame({"id": subject, "time": day, "x": x[subject], "true_y": y.ravel()})
    return table.with_columns(y=pl.when(pl.Series(seen.ravel())).then("true_y"))


def additive_table(runs):
    truth, results = np.array([4.0, 2.0]), []
    models = {"additive": "~ y + y_lag1", "logistic": "~ y * y_lag1"}
    for seed in range(runs):
        panel = pr.Panel(history_dropout(2000, seed=seed)).lag("y", fill=0)
        fits = [panel.additive("true_y ~ x"), panel.additive("y ~ x")]
        for model, formula in models.items():
            fits.append(panel.ipw("y", formula, model=model).additive("y ~ x", weights="ipw"))
        results.append([fit.tidy()[LIMITS].to_numpy() for fit in fits])
    estimate, _, low, high = np.moveaxis(np.array(results), -1, 0)
    covered = ((low <= truth) & (truth <= high)).mean(0)
    labels = ["full data", "unweighted", *(f"{model} weights" for model in models)]
    show(
        f"Cumulative coefficients after 20 days: means of {runs:,} simulated cohorts of 2,000",
        ["fit", "intercept (true 4)", "x (true 2)", "intercept covered", "x covered"],
        [
            [label, *map("{:.3f}".format, means), *map("{:.1%}".format, shares)]
            for label, means, shares in zip(labels, estimate.mean(0), covered, strict=True)
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    for name in DESIGNS:
        paper_table(name, runs)
    additive_table(max(runs // 5, 2))


if __name__ == "__main__":
    main()
