"""Replay a simulated outbreak day by day. From day 130, incidence triples in one village."""

from pathlib import Path

import numpy as np
import polars as pl

import polars_recur as pr

FIRST_LIVE_DAY, OUTBREAK_DAY, LAST_DAY = 126, 130, 140
output = Path("output")
output.mkdir(exist_ok=True)
store = output / "outbreak.duckdb"
store.unlink(missing_ok=True)  # a monitor never overwrites a file

rng = np.random.default_rng(0)
diary = pr.simulate.cohort(1500, LAST_DAY, seed=1)
village = pl.Series(["east", "north", "west"])[diary["child"] % 3]
struck = (village == "north") & (diary["day"] >= OUTBREAK_DAY)
extra = struck & pl.Series(rng.random(len(diary)) < 2 * diary["true_risk"].to_numpy())
# One form in ten reaches the office up to three days late.
delay = rng.integers(1, 4, len(diary)) * (rng.random(len(diary)) < 0.1)
diary = diary.select(
    "child", "day", "poor", "opensew", village=village, ill=(pl.col("ill") == 1) | extra
)
arrival = diary["day"] + delay

study = (
    pr.Panel(diary.filter(arrival < FIRST_LIVE_DAY), id="child", time="day")
    .episodes("ill", clear=3)
    .rate("ill_onset", at_risk="ill_at_risk")
)
formula = "ill_onset ~ poor + opensew + dynamic(ill_onset_rate)"
with study.monitor(store, formula, at_risk="ill_at_risk", by="village") as monitor:
    for today in range(FIRST_LIVE_DAY, LAST_DAY + 1):
        monitor.update(diary.filter(arrival == today))
        for alert in monitor.alerts("village").filter("alert", time=today).iter_rows(named=True):
            print(
                f"Day {today}, {alert['group']}: {alert['observed']:.0f} new episodes, "
                f"{alert['expected']:.1f} expected"
            )
    print(monitor)
    monitor.plot.alerts("village").save(output / "outbreak.png")
    monitor.report(output / "outbreak.html", by="village")
