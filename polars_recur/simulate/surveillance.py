"""Simulated surveillance counts in the manner of Noufaily et al. (2013)."""

from collections.abc import Callable
from datetime import date
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_recur.docstrings import documented
from polars_recur.errors import check_choice, check_number, check_whole

_FIRST_DAY = date(2018, 1, 1)  # a Monday
_WEEKDAYS = np.array([1.45, 1.2, 1.1, 1.05, 1.1, 0.6, 0.5])


@documented
def surveillance(
    n_series: int = 20,
    n_steps: int = 320,
    *,
    seed: int = 0,
    every: Literal["1d", "1w"] = "1w",
    season: Literal["wave", "peak", "term", "none"] = "wave",
    mean: tuple[float, float] = (0.5, 50.0),
    dispersion: tuple[float, float] = (1.0, 3.0),
    outbreaks: float = 1.0,
    size: tuple[float, float] = (2.0, 8.0),
    duration: float = 1.0,
    delay: float = 0.0,
) -> pl.DataFrame:
    """Simulate series of counts with outbreaks.

    Each series has a trend of up to 10% a year, a season, and weekdays if it is daily.

    Parameters
    ----------
    n_series, n_steps
        The size of the table.
    season
        A smooth wave, a sharp peak, or a step between term and holidays.
    mean
        The range from which a series draws its typical count a step.
    dispersion
        Likewise for its variance over its mean.
    outbreaks
        How many a series has a year.
    size
        The range of an outbreak's mean number of cases, in standard deviations.
    duration
        The median of the lognormal times, in steps, by which its cases follow its start.
    delay
        The mean reporting delay in steps. With one, there is a row for each `reported` date.

    Returns
    -------
    DataFrame
        `series, time, cases`, and the true mean `expected`. `outbreak` numbers a series' outbreaks,
        from their first case to their last, and `excess` is the cases that they add.

    References
    ----------
    Noufaily et al. (2013).

    Examples
    --------
    >>> weekly = pr.simulate.surveillance(3, 100, seed=1)
    >>> weekly.height, weekly.columns
    (300, ['series', 'time', 'cases', 'expected', 'excess', 'outbreak'])
    """
    for name, value, least in (("n_series", n_series, 1), ("n_steps", n_steps, 1)):
        check_whole(name, value, least=least)
    check_whole("seed", seed, least=0)
    check_choice("every", every, ("1d", "1w"))
    check_choice("season", season, ("wave", "peak", "term", "none"))
    for name, number in (("outbreaks", outbreaks), ("duration", duration), ("delay", delay)):
        check_number(name, number, least=0, most=100)
    rng, days = np.random.default_rng(seed), 1 if every == "1d" else 7
    least_mean, most_mean = np.log(_range("mean", mean, 1e-6))
    typical = np.exp(rng.uniform(least_mean, most_mean, n_series))
    spread = rng.uniform(*_range("dispersion", dispersion, 1), (n_series, 1))
    day = np.arange(n_steps) * days
    expected = typical[:, None] * _shape(rng, n_series, day / 365.25, season)
    expected *= _WEEKDAYS[day % 7] if every == "1d" else 1
    extra = np.maximum(spread - 1, 1e-9)
    cases = rng.poisson(rng.gamma(expected / extra, extra))

    excess, outbreak = np.zeros_like(cases), np.zeros_like(cases)
    starts = rng.random(cases.shape) < outbreaks * days / 365.25
    sizes = _range("size", size, 0)
    for series, start in np.argwhere(starts):
        sd = np.sqrt(spread[series, 0] * expected[series, start])
        lags = duration * rng.lognormal(0, 0.5, rng.poisson(rng.uniform(*sizes) * sd))
        steps = start + lags[lags < n_steps - start].astype(np.int64)
        if len(steps):
            np.add.at(excess[series], steps, 1)
            outbreak[series, steps.min() : steps.max() + 1] = outbreak[series].max() + 1
    table = pl.DataFrame(
        {
            "series": np.repeat(np.arange(n_series), n_steps),
            "time": np.tile(np.datetime64(_FIRST_DAY) + day.astype("timedelta64[D]"), n_series),
            "cases": (cases + excess).ravel(),
            "expected": expected.ravel(),
            "excess": excess.ravel(),
            "outbreak": pl.Series(outbreak.ravel()).replace(0, None),
        }
    )
    return _reported_late(rng, table, delay, days) if delay else table


def _range(name: str, ends: tuple[float, float], least: float) -> tuple[float, float]:
    low, high = ends if isinstance(ends, tuple | list) and len(ends) == 2 else (ends, ends)
    check_number(name, low, least=least, most=1e6)
    check_number(name, high, least=low, most=1e6)
    return low, high


def _shape(
    rng: np.random.Generator, n_series: int, years: NDArray[np.float64], season: str
) -> NDArray[np.float64]:
    phase, strength, trend = rng.random((3, n_series, 1))
    angle = 2 * np.pi * (years - phase)
    seasons: dict[str, Callable[[], Any]] = {
        "wave": lambda: np.exp(strength * (0.8 * np.cos(angle) + 0.25 * np.sin(2 * angle))),
        "peak": lambda: 1 + (2 + 6 * strength) * np.exp(12 * (np.cos(angle) - 1)),
        "term": lambda: np.where(np.cos(angle) + np.cos(3 * angle) > 0.9, 0.6 - 0.3 * strength, 1),
        "none": lambda: 1,
    }
    return np.asarray(seasons[season]() * np.exp(0.2 * (trend - 0.5) * (years - years.mean())))


def _reported_late(
    rng: np.random.Generator, table: pl.DataFrame, delay: float, days: int
) -> pl.DataFrame:
    """Delays are negative binomial with a size of 2."""
    left, parts, lag = table["cases"].to_numpy().copy(), [], 0
    stay = delay / (delay + 2)
    while left.any():
        hazard = (lag + 1) * (1 - stay) ** 2 / (1 + lag * (1 - stay))
        left -= (told := rng.binomial(left, hazard))
        reported = pl.col("time") + pl.duration(days=lag * days)
        parts.append(table.with_columns(cases=told, reported=reported).filter(told > 0))
        lag += 1
    empty = table.clear().with_columns(reported="time")
    return pl.concat([empty, *parts]).sort("series", "time", "reported")
