"""Exchangeable GEE at Blue Bay's size, against statsmodels: python -m benchmarks.gee

It needs the extra `bench`.
"""

import numpy as np
import statsmodels.api as sm

import polars_recur as pr
from benchmarks.tables import seconds, show

TERMS = ["young", "older", "male", "dens", "contsrce", "opensew", "rainacc", "youngmth", "poor"]
FORMULA = f"ill ~ {' + '.join(TERMS)}"
TARGET = 4


def main():
    diary = pr.simulate.cohort(926, 455)
    panel = pr.Panel(diary, id="child", time="day")
    # statsmodels is handed its matrix ready made; our time includes building it.
    x = sm.add_constant(diary.select(TERMS).to_numpy().astype(float))
    y, child = diary["ill"].to_numpy().astype(float), diary["child"].to_numpy()

    def theirs():
        structure = sm.cov_struct.Exchangeable()
        return sm.GEE(y, x, child, family=sm.families.Binomial(), cov_struct=structure).fit()

    def ours():
        return panel.gee(FORMULA, corr="exchangeable")

    gap = np.abs(ours().tidy()["estimate"].to_numpy() - theirs().params).max()
    our_time, their_time = seconds(ours), seconds(theirs, repeats=3)
    show(
        f"Exchangeable GEE on {diary.height:,} simulated rows and {len(TERMS) + 1} terms",
        ["seconds", "statsmodels", "times as fast", "target", "largest difference"],
        [[our_time, their_time, their_time / our_time, TARGET, float(gap)]],
    )

    weighted = panel.rate("ill").ipw("ill", "~ poor + ill_rate")
    fits = {
        "independence": lambda: panel.gee(FORMULA),
        "ar1": lambda: panel.gee(FORMULA, corr="ar1"),
        "independence, with the dropout model": lambda: weighted.gee(FORMULA, weights="ipw"),
        "weights with C(day)": lambda: panel.ipw("ill", "~ C(day) + poor").collect(),
    }
    show("Other fits", ["fit", "seconds"], [[name, seconds(fit, 3)] for name, fit in fits.items()])


if __name__ == "__main__":
    main()
