"""Coverage of a fixed effect under frailty: python -m benchmarks.additive_frailty

It fails unless the default interval covers 93 to 97%, with and without a dynamic term.
"""

import numpy as np
import polars as pl

import polars_recur as pr


def main():
    rng, n, n_days, runs = np.random.default_rng(0), 200, 12, 600
    who, time = np.divmod(np.arange(n * n_days), n_days)
    covered = {"y ~ x": 0, "y ~ x + dynamic(y_rate)": 0}
    for _ in range(runs):
        x, frailty = (who % 2), rng.gamma(2, 0.5, n)[who]
        y = rng.random(len(who)) < frailty * (0.1 + 0.05 * x)
        table = pl.DataFrame({"id": who, "time": time, "x": x, "y": y})
        panel = pr.Panel(table).rate("y").filter(pl.col("time") > 1)
        for formula in covered:
            row = panel.additive(formula).tidy().row(1, named=True)
            covered[formula] += row["conf_low"] < 0.05 * (n_days - 2) < row["conf_high"]
    for formula, count in covered.items():
        print(f"{formula}: {100 * count / runs:.1f}%")
    assert all(0.93 <= count / runs <= 0.97 for count in covered.values()), covered


if __name__ == "__main__":
    main()
