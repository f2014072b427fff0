"""Time the transition model at Blue Bay's size: `python -m benchmarks.transition [--draws N]`.

The simulated cohort has 926 children and 455 days, and each of the four models has the 15
covariates of Table 2 in Borgan et al. (2007).
"""

import argparse
import time
from functools import partial

import polars_recur as pr
from benchmarks.tables import seconds, show

COVARIATES = [*list(pr.simulate.COHORT_EFFECTS)[1:], "I(150 < day):I(day <= 300)", "I(day > 300)"]
FORMULA = f"ill ~ {' + '.join(COVARIATES)}"


def once(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    draws = parser.parse_args().draws
    panel = pr.Panel(pr.simulate.cohort(), id="child", time="day")
    fit_of_order = partial(panel.transition, FORMULA)
    fit = fit_of_order()
    rows = [
        ["fit with errors, order 1", seconds(fit_of_order, repeats=3), "under 20"],
        [
            "the same, with last runs taken for dropout",
            once(partial(fit_of_order, last_run="dropout")),
            "none",
        ],
        ["fit with errors, order 4", once(partial(fit_of_order, order=4)), "none"],
        ["sensitivity at 9 values of η", once(fit.sensitivity), "none"],
        [f"{draws} bootstrap fits", once(partial(fit.bootstrap, draws)), "the paper: days for 100"],
    ]
    title = f"{fit.n_rows:,} observed days, {len(COVARIATES)} covariates"
    show(title, ["work", "seconds", "target"], rows)


if __name__ == "__main__":
    main()
