"""Coverage of nowcasts, and false alarms under delays: `python -m benchmarks.counts.nowcasts`."""

from datetime import date, timedelta

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import show

N_SERIES, N_DATES = 60, 7


def line_counts(seed, n_days, *, level, delay, weekend=False, wobble=0.0, surge=False, drift=1.0):
    """Daily counts by report date. Each series has its own mean delay, within a factor of 2."""
    rng, day, lag = np.random.default_rng(seed), np.arange(n_days)[:, None], np.arange(40)
    mean = level * np.exp(0.4 * np.sin(day / 58 + rng.uniform(0, 7, N_SERIES)))
    mean = mean * (1 + surge * 8 * np.exp(-(((day - n_days + 8) / 8) ** 2)))
    cases = rng.poisson(rng.gamma(mean * 2, 0.5))
    typical = delay * 2 ** rng.uniform(-0.5, 0.5, N_SERIES) * rng.lognormal(0, wobble, cases.shape)
    typical *= drift ** np.clip((day - n_days + 90) / 90, 0, 1)
    chance = (lag + 1) * (typical / (typical + 2))[..., None] ** lag
    n = rng.multinomial(cases, chance / chance.sum(axis=2, keepdims=True))
    time, series, waited = np.nonzero(n)
    told = time + waited
    told += weekend * np.array([0, 0, 0, 0, 0, 2, 1])[told % 7]
    first = np.datetime64("2018-01-01")  # a Monday
    days = {"time": time, "told": told}
    dates = {name: first + values.astype("timedelta64[D]") for name, values in days.items()}
    return pl.DataFrame({"series": series, **dates, "cases": n[time, series, waited]})


SETTINGS = {
    "Daily, 2 a day": ("1d", {"level": 2, "delay": 4}),
    "Daily, 30 a day": ("1d", {"level": 30, "delay": 4}),
    "Daily, 1,000 a day": ("1d", {"level": 1000, "delay": 3}),
    "Daily, no reports at weekends": ("1d", {"level": 50, "delay": 3, "weekend": True}),
    "Daily, delays vary from day to day": ("1d", {"level": 100, "delay": 4, "wobble": 0.25}),
    "Daily, in an outbreak": ("1d", {"level": 10, "delay": 4, "surge": True}),
    "Daily, delays fall by a third in 90 days": ("1d", {"level": 30, "delay": 4, "drift": 2 / 3}),
    "Weekly, on every weekday": ("1w", {"level": 5, "delay": 7}),
}


def judged(seed, every, setting):
    n_days, n_open = (200, 7) if every == "1d" else (1120, 3)
    rows = line_counts(seed, n_days, **setting)
    counts = pr.Counts(rows, count="cases", by="series", every=every, reported="told")
    truth = pr.Counts(rows, count="cases", by="series", every=every).collect()
    for back in range(N_DATES):
        today = date(2018, 1, 1) + timedelta(n_days - 1 - back)
        start = today - timedelta((n_open - 1) * (1 if every == "1d" else 7))
        found = counts.nowcast(as_of=today, start=start).join(truth, on=["series", "time"])
        alerts = counts.alerts(as_of=today, start=start).select("series", "time", "alert")
        yield found.join(alerts, on=["series", "time"]).with_columns(run=seed)


def row(name, every, setting):
    rows = pl.concat([part for seed in (1, 2) for part in judged(seed, every, setting)])
    covered = pl.col("count").is_between(pl.col("conf_low"), pl.col("conf_high"))
    each = rows.group_by("run", "series").agg(covered.mean())["count"] * 100
    bias = rows["estimate"].sum() / rows["count"].sum() - 1
    alarms = "-" if setting.get("surge") else f"{100 * rows['alert'].mean():.1f}"
    return name, each.mean(), each.std() / len(each) ** 0.5, f"{100 * bias:+.1f}", alarms


if __name__ == "__main__":
    show(
        "95% intervals for the last 7 days or 3 weeks, in percent",
        ["Setting", "Covered", "MC error", "Bias", "False alarms at 1%"],
        (row(name, *setting) for name, setting in SETTINGS.items()),
    )
