"""Weekly series in the manner of Noufaily et al. (2013), and how alerts on them are scored.

The log mean is θ + βt plus m harmonics with coefficients γ1 and γ2, and the variance is φ times the
mean. Each of 7 families comes with and without a trend and with m = 0, 1 or 2. The baseline has
four outbreaks of 2, 3, 5 or 10 standard deviations, and the last year has one of 1 to 10.
"""

import numpy as np
import polars as pl

# θ, β, γ1, γ2, φ
FAMILIES = np.array(
    [
        [0.1, 0.0025, 0.6, 0.6, 1.5],
        [-2.0, 0.005, 0.1, 0.3, 2.0],
        [1.5, 0.003, 0.2, -0.4, 1.0],
        [0.5, 0.002, 0.5, 0.5, 5.0],
        [2.5, 0.001, 1.0, 0.1, 3.0],
        [3.75, 0.001, 0.1, -0.1, 1.1],
        [5.0, 0.0001, 0.05, 0.01, 1.2],
    ]
)
N_WEEKS, WATCHED = 364, 52


def weekly(n_series, seed, *, past_outbreaks=4, present=True, sizes=(1, 10), duration=1.0):
    rng, week, index = np.random.default_rng(seed), np.arange(N_WEEKS), np.arange(n_series)
    theta, beta, first, second, phi = FAMILIES[index % 7].T[:, :, None]
    log_mean = theta + beta * week * (index[:, None] // 7 % 2)
    for cycles in (1, 2):
        angle = 2 * np.pi * cycles * week / 52
        wave = first * np.cos(angle) + second * np.sin(angle)
        log_mean = log_mean + wave * (index[:, None] // 14 % 3 >= cycles)
    mean, extra = np.exp(log_mean), np.maximum(phi - 1, 1e-9)
    cases = rng.poisson(rng.gamma(mean / extra, extra))
    outbreak = np.zeros_like(cases)
    for series in index:
        starts = list(rng.integers(0, N_WEEKS - WATCHED - 4, past_outbreaks))
        ks = list(rng.choice([2, 3, 5, 10], past_outbreaks))
        if present:
            starts.append(rng.integers(N_WEEKS - WATCHED, N_WEEKS - 4 * duration))
            ks.append(rng.integers(sizes[0], sizes[1] + 1))
        for number, (start, k) in enumerate(zip(starts, ks, strict=True), start=1):
            n = rng.poisson(k * np.sqrt(phi[series, 0] * mean[series, start]))
            weeks = start + (duration * rng.lognormal(0, 0.5, n)).astype(int)
            if len(weeks := weeks[weeks < N_WEEKS]):
                np.add.at(cases[series], weeks, 1)
                outbreak[series, weeks.min() : weeks.max() + 1] = number
    return pl.DataFrame(
        {
            "series": np.repeat(index, N_WEEKS),
            "time": np.tile(week, n_series),
            "cases": cases.ravel(),
            "outbreak": pl.Series(outbreak.ravel()).replace(0, None),
        }
    )


def scored(alerts, truth):
    """Alerts beside the truth. A p-value that cannot be an alert, by R's limit54, becomes 1."""
    barred = (pl.col("p_value") <= 0.01) & ~pl.col("alert")
    return (
        alerts.drop_nulls("expected")
        .join(truth.select("series", "time", "outbreak"), on=["series", "time"])
        .with_columns(p_value=pl.when(barred).then(1.0).otherwise("p_value"))
    )


def false_alarms(rows):
    """The share of steps outside outbreaks that are in alert, and its error across series."""
    quiet = rows.filter(pl.col("outbreak").is_null())
    each = quiet.group_by("series").agg(pl.mean("alert"))["alert"]
    return quiet["alert"].mean(), each.std() / len(each) ** 0.5


def found(rows, rate=None):
    """The share of outbreaks with an alert; with `rate`, at the limit that has so many false."""
    if rate is not None:
        limit = rows.filter(pl.col("outbreak").is_null())["p_value"].quantile(rate)
        rows = rows.with_columns(alert=pl.col("p_value") <= limit)
    each = rows.drop_nulls("outbreak").group_by("series", "outbreak").agg(pl.any("alert"))
    return each["alert"].mean()
