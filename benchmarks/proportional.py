"""`proportional` beside its peers, with robust errors: python -m benchmarks.proportional [PART]

The parts are `fixed` and `decayed`, at Blue Bay's size as daily rows, and `large`, on up to ten
million intervals from Parquet. Each contender runs in its own process, from a table in memory.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.peers import TERMS, onsets
from benchmarks.tables import alone, seconds, show

R_SCRIPT = """
a <- commandArgs(TRUE); d <- read.csv(a[1]); library(survival)
f <- as.formula(paste("Surv(day - 1, day, y) ~", a[2]))
t <- system.time(fit <- coxph(f, d, cluster = child, ties = "breslow"))[["elapsed"]]
cat(format(c(t, coef(fit), sqrt(diag(fit$var))), digits = 15))
"""


def daily_rows(part):
    """The rows and the terms. Age is in whole years, or else it too would change daily."""
    days = onsets().with_columns(pl.col("age") // 12)
    if part == "fixed":
        return days, TERMS
    return days.recur.rate("y", id="child", time="day", recent=30, decay=0.01), [*TERMS, "y_rate"]


def ours(days, terms, ties="breslow"):
    fit = pr.Panel(days, id="child", time="day").proportional(f"y ~ {'+'.join(terms)}", ties=ties)
    return fit.tidy()["estimate", "std_error"].to_numpy().T


def ours_efron(days, terms):
    ours(days, terms, "efron")


def pypi_survival(days, terms):
    from survival import coxph, vcov

    data = {name: days[name].to_numpy() for name in days.columns}
    formula = f"Surv(start, day, y) ~ {' + '.join(terms)} + cluster(child)"
    fit = coxph(formula, data | {"start": data["day"] - 1}, ties="breslow")
    return np.ravel(fit.coefficients), np.sqrt(np.diag(vcov(fit)))


def pyfixest(days, terms):
    """A Poisson model with an effect for each day has the same estimates as Breslow's method."""
    from pyfixest import fepois, ssc

    unadjusted = ssc(k_adj=False, G_adj=False)
    fit = fepois(f"y ~ {'+'.join(terms)} | day", days, vcov={"CRV1": "child"}, ssc=unadjusted)
    return fit.coef().to_numpy(), fit.se().to_numpy()


def timed(fit, path, terms, repeats):
    import warnings

    warnings.simplefilter("ignore")
    days, answers = pl.read_ipc(path.read_bytes()), []
    days = days.to_pandas() if fit is pyfixest else days
    return seconds(lambda: answers.append(fit(days, terms)), repeats), answers[0]


def in_r(path, terms):
    pl.read_ipc(path).write_csv(table := path.with_suffix(".csv"))
    command = ["Rscript", "-e", R_SCRIPT.strip(), table, "+".join(terms)]
    time, *answer = map(float, subprocess.check_output(command).split())
    return time, np.reshape(answer, (2, -1))


def beside_peers(part, folder, with_r):
    days, terms = daily_rows(part)
    days.write_ipc(path := folder / "days.arrow")
    contenders = {
        "polars_recur": (ours, 15),
        "polars_recur, Efron": (ours_efron, 15),
        "PyPI survival": (pypi_survival, 3),
        "pyfixest": (pyfixest, 3),
    }
    found = {name: alone(timed, fit, path, terms, n)[0] for name, (fit, n) in contenders.items()}
    if with_r and shutil.which("Rscript"):
        found["R coxph"] = in_r(path, terms)
    own, answer = found["polars_recur"]
    rows = [
        [name, time, time / own, "" if other is None else float(np.abs(other - answer).max())]
        for name, (time, other) in found.items()
    ]
    title = f"{len(days):,} daily rows, {len(terms)} terms, {part}"
    show(title, ["Fit", "Seconds", "Times ours", "Largest difference"], rows)


def write_intervals(path, n_rows, seed=0):
    """Ten intervals a subject, in fractional time, with five covariates. Half end in an event."""
    rng, n = np.random.default_rng(seed), n_rows // 10
    x = rng.normal(size=(5, n, 10))
    x[:3] = x[:3, :, :1]
    x[0] = x[0] > 0
    rate = np.exp(np.tensordot([-0.3, 0.2, 0.0, 0.1, -0.1], x, 1))
    wait, change = rng.exponential(1 / rate), rng.exponential(size=(n, 10))
    ends = np.column_stack([rng.random(n), np.minimum(wait, change) + 1e-6]).cumsum(1)
    columns = {"start": ends[:, :-1], "stop": ends[:, 1:], "y": wait < change}
    columns |= {f"x{j}": each for j, each in enumerate(x)}
    frame = pl.DataFrame({name: each.ravel() for name, each in columns.items()})
    frame.with_columns(id=pl.int_range(pl.len()) // 10).write_parquet(path)


def from_parquet(path):
    start = time.perf_counter()
    fit = pr.Intervals(pl.scan_parquet(path)).proportional("y ~ x0 + x1 + x2 + x3 + x4")
    return time.perf_counter() - start, fit.n_events, fit.tidy()["estimate"][0]


def large(folder, sizes):
    rows = []
    for n_rows in sizes:
        alone(write_intervals, path := folder / "intervals.parquet", n_rows)
        (took, n_events, first), peak = alone(from_parquet, path)
        per_row = 1e9 * took / (n_rows * np.log2(n_rows))
        rows.append([f"{n_rows:,}", f"{n_events:,}", took, per_row, round(peak), first])
    header = ["Intervals", "Events", "Seconds", "ns / (n log₂ n)", "Peak MB", "β₀ (true −0.3)"]
    show("Fractional times from Parquet, 5 terms", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["fixed", "decayed", "large"])
    parser.add_argument("--no-r", action="store_true")
    parser.add_argument("--millions", type=float, nargs="+", default=[1.25, 2.5, 5, 10])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for part in options.parts:
            if part == "large":
                large(Path(folder), [int(1e6 * each) for each in options.millions])
            else:
                beside_peers(part, Path(folder), not options.no_r)


if __name__ == "__main__":
    main()
