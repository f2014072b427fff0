"""Elgmati's simulations of the tests of fit: python -m benchmarks.papers.elgmati [--runs N]"""

import argparse
import warnings
from pathlib import Path

import altair as alt
import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import show
from polars_recur.charts.canvas import BLUE, GREY, inline

DAYS = 100
# Table II: percent rejected by (sdt, cov), for each intercept and slope, by frailty variance.
TABLE_II = {
    (0.1, 0.05): [(100, 33), (100, 100), (100, 100), (100, 90), (55, 16), (5, 5)],
    (0.05, 0.0125): [(100, 100), (100, 100), (100, 79), (87, 30), (12, 7), (5, 5)],
    (0.025, 0.00833): [(100, 100), (100, 100), (90, 35), (60, 15), (6, 5), (5, 5)],
}
FRAILTIES = [1, 0.25, 0.09, 0.05, 0.009, 0]


def simulated(rng, n, intercept=0.1, slope=0.05, frailty=0.0):
    who, time = np.divmod(np.arange(n * DAYS), DAYS)
    x1, x2 = rng.integers(2, size=(2, n), dtype=np.int8)
    z = rng.gamma(1 / frailty, frailty, n) if frailty else 1
    y = rng.random(n * DAYS) < (z * (intercept + slope * (x1 + x2)))[who]
    return pr.Panel(
        pl.DataFrame({"id": who, "time": time + 1, "y": y, "x1": x1[who], "x2": x2[who]})
    )


def rejected(fits):
    """Percent of fits rejected at 5% by sdt, cov and score."""
    p = np.array([fit.test_fit()["p_value"] for fit in fits])
    return [round(100 * share, 1) for share in (p < 0.05).mean(0)[[1, 0, 2]]]


def missing_covariate(runs):
    rows = []
    for n, paper in {250: (93, 33), 500: (100, 61)}.items():
        rng = np.random.default_rng([1, n])
        rows.append(
            [n, *paper, *rejected(simulated(rng, n).logistic("y ~ x1") for _ in range(runs))[1:]]
        )
    show("A binary covariate left out", ["n", "paper sdt", "paper cov", "cov", "score"], rows)


def frailty_table(runs):
    def row(case, betas, frailty, paper):
        rng = np.random.default_rng([2, case, FRAILTIES.index(frailty)])
        fits = (simulated(rng, 500, *betas, frailty).logistic("y ~ x1 + x2") for _ in range(runs))
        return [betas[0], frailty, *paper, *rejected(fits)[1:]]

    rows = (
        row(case, betas, frailty, paper)
        for case, (betas, papers) in enumerate(TABLE_II.items())
        for frailty, paper in zip(FRAILTIES, papers, strict=True)
    )
    show("Table II", ["β₀", "ξ", "paper sdt", "paper cov", "cov", "score"], rows)


def covariance_figures(runs=100):
    """Figures 1 and 2: the mean covariance curve, over ten single ones."""
    rng, tables = np.random.default_rng(3), []
    for run in range(runs):
        fits = {"No frailty, fixed terms": simulated(rng, 250).logistic("y ~ x1 + x2")}
        frail = simulated(rng, 250, frailty=1)
        fits["A: frailty, fixed terms"] = frail.logistic("y ~ x1 + x2")
        for name, days in {
            "B: all history": DAYS,
            "C: last 30 days": 30,
            "D: last 20 days": 20,
        }.items():
            fits[name] = frail.rate("y", recent=days, decay=np.inf).logistic(
                "y ~ x1 + x2 + dynamic(y_rate)"
            )
        tables += [
            f.diagnostics().with_columns(model=pl.lit(name), run=run) for name, f in fits.items()
        ]
    table = pl.concat(tables).drop_nulls()
    table = table.with_columns(mean=pl.mean("covariance").over("model", "time")).filter(
        pl.col("run") < 10
    )
    base = alt.Chart().encode(x=alt.X("time:Q", title="Day"))
    y = alt.Y(
        "covariance:Q", title="Covariance with the residuals at t0", axis=alt.Axis(minExtent=30)
    )
    panel = alt.layer(
        base.mark_line(color=GREY, opacity=0.5, strokeWidth=1).encode(y=y, detail="run:N"),
        base.transform_filter("datum.run == 0").mark_line(color=BLUE).encode(y="mean:Q"),
        data=inline(table),
    ).properties(width=240, height=180)
    chart = panel.facet(alt.Facet("model:N", sort=list(fits), title=None), columns=3)
    Path("output").mkdir(exist_ok=True)
    chart.resolve_scale(y="independent").resolve_axis(x="independent").save("output/elgmati.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", pr.RecurWarning)
    covariance_figures(min(runs, 100))
    missing_covariate(runs)
    frailty_table(runs)
