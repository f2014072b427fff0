"""False alarms and outbreaks found: `python -m benchmarks.counts.alerts`, in about two minutes."""

import warnings

import polars as pl

import polars_recur as pr
from benchmarks.counts.noufaily import WATCHED, false_alarms, found, scored, weekly
from benchmarks.tables import show

simulated = pr.simulate.surveillance
DAILY = {"every": "1d", "duration": 4, "size": (6, 20)}

COMPARED = {
    "Noufaily, outbreaks of 1 to 10 SD": lambda: weekly(2100, 11),
    "Noufaily, 2 to 5 SD": lambda: weekly(1260, 12, sizes=(2, 5)),
    "Noufaily, 4 to 10 SD over about 5 weeks": lambda: weekly(840, 13, sizes=(4, 10), duration=2.5),
    "Smooth season, an outbreak a year": lambda: simulated(800, 330, seed=14),
    "Sharp peak": lambda: simulated(800, 330, seed=15, season="peak"),
    "Terms and holidays": lambda: simulated(800, 330, seed=16, season="term"),
}
# Each with the number of steps that are judged.
ALONE = {
    "Noufaily, no outbreak ever": (52, lambda: weekly(1260, 21, past_outbreaks=0, present=False)),
    "Ten years": (52, lambda: simulated(800, 572, seed=22)),
    "Sharp peak, 100 to 1,000 a week": (
        52,
        lambda: simulated(500, 330, seed=23, season="peak", mean=(100, 1000)),
    ),
    "Daily, smooth season, 3 years": (180, lambda: simulated(200, 1275, seed=24, **DAILY)),
    "Daily, sharp peak, 3 years": (
        180,
        lambda: simulated(200, 1275, seed=25, season="peak", **DAILY),
    ),
    "Daily, terms, 3 years": (180, lambda: simulated(200, 1275, seed=26, season="term", **DAILY)),
    "Daily, 8 weeks, no season": (14, lambda: simulated(1500, 70, seed=27, season="none", **DAILY)),
    "8 weeks, no season": (4, lambda: simulated(6000, 12, seed=28, season="none")),
    "8 weeks, Poisson": (4, lambda: simulated(6000, 12, seed=29, season="none", dispersion=(1, 1))),
    "8 weeks, variance 5 times the mean": (
        4,
        lambda: simulated(6000, 12, seed=30, season="none", dispersion=(5, 5)),
    ),
    "First year, smooth season": (44, lambda: simulated(600, 52, seed=31)),
    "Second year, smooth season": (52, lambda: simulated(600, 104, seed=32)),
    "First year, sharp peak": (44, lambda: simulated(600, 52, seed=33, season="peak")),
    "Second year, sharp peak": (52, lambda: simulated(600, 104, seed=34, season="peak")),
    "Third year, sharp peak": (52, lambda: simulated(600, 156, seed=35, season="peak")),
}


def judged(table, n_steps, method="seasonal"):
    times = table["time"].unique().sort()
    every = times.to_physical().diff()[1]
    counts = pr.Counts(table, count="cases", by="series", every=every)
    return scored(counts.alerts(start=times[-n_steps], method=method), table)


def rate(rows):
    share, error = false_alarms(rows)
    return f"{100 * share:.2f} ± {100 * error:.2f}"


def compared(name, table):
    ours, theirs = judged(table, WATCHED), judged(table, WATCHED, "farrington")
    equal = found(ours, false_alarms(theirs)[0])
    shares = (f"{100 * share:.0f}" for share in (found(theirs), found(ours), equal))
    return name, rate(theirs), rate(ours), *shares, f"{equal / found(theirs):.2f}"


def alone(name, n_steps, table):
    rows = judged(table, n_steps)
    return name, rate(rows), "-" if found(rows) is None else f"{100 * found(rows):.0f}"


def false_discoveries():
    """In batches of 200 series, the mean false share of a week's alerts."""
    shares = []
    for seed in range(40, 45):
        table = simulated(200, 330, seed=seed, size=(4, 12))
        counts = pr.Counts(table, count="cases", by="series", every="1w")
        alerts = counts.alerts(start=table["time"][-WATCHED], false_discovery_rate=0.1)
        false = pl.col("outbreak").is_null().filter("alert").mean().fill_null(0)
        shares.append(scored(alerts, table).group_by("time").agg(false)["outbreak"])
    shares = 100 * pl.concat(shares)
    return f"{shares.mean():.1f} ± {shares.std() / len(shares) ** 0.5:.1f}"


if __name__ == "__main__":
    warnings.simplefilter("error")
    header = ["Series", "False, Farrington", "False, seasonal", "Found, Farrington"]
    header += ["Found, seasonal", "At an equal rate", "Ratio"]
    show("At 1%, in percent", header, (compared(name, make()) for name, make in COMPARED.items()))
    rows = (alone(name, n_steps, make()) for name, (n_steps, make) in ALONE.items())
    show("The seasonal method at 1%, in percent", ["Series", "False", "Found"], rows)
    print(f"\nFalse discoveries at 10%: {false_discoveries()}")
