"""A logarithmic axis for ratios, with round ticks."""

import math

import altair as alt
import numpy as np
import polars as pl

_FURTHEST = 30  # times the outermost estimate; one wide interval must not flatten the others
_WIDEST = 1e12
_PIXELS_A_TICK = 34
# From the finest. Each gives the ticks within one power of ten.
_TICKS = ((1, 1.1, 1.2, 1.5, 2, 3, 4, 5, 6, 7, 8, 9), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


def ratio_scale(
    numbers: pl.DataFrame, pixels: float
) -> tuple[tuple[float, float], alt.Scale, alt.Axis]:
    """The ends, scale and axis that hold 1, each `estimate` and, within reason, the limits."""
    estimates, every = (_usable(each) for each in (numbers["estimate"], numbers))
    low = max(every.min(), estimates.min() / _FURTHEST)
    high = min(every.max(), estimates.max() * _FURTHEST)
    margin = (high / low) ** 0.04 if high > low else 2
    ends = float(low / margin), float(high * margin)
    scale = alt.Scale(type="log", domain=list(ends), nice=False)
    return ends, scale, alt.Axis(values=_ticks(*ends, pixels), format=".8~g", labelFlush=False)


def _usable(numbers: pl.DataFrame | pl.Series) -> np.ndarray:
    values = np.append(numbers.to_numpy().astype(np.float64), 1)
    return values[(values > 1 / _WIDEST) & (values < _WIDEST)]


def _ticks(low: float, high: float, pixels: float) -> list[float]:
    least_gap = _PIXELS_A_TICK / pixels * math.log(high / low)
    if high / low < 2:
        power = math.floor(math.log10(least_gap * high))
        step = next(s for n in (1, 2, 5, 10) if (s := n * 10.0**power) >= least_gap * high)
        steps = range(math.ceil((low - 1) / step), math.floor((high - 1) / step) + 1)
        return [round(1 + k * step, 12) for k in steps]
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in _TICKS:
        ticks = [
            round(d * 10.0**p, 14) for p in powers for d in digits if low <= d * 10.0**p <= high
        ]
        if (np.diff(np.log(ticks)) >= least_gap).all():
            return ticks
    every = math.ceil(least_gap / math.log(10))
    return [10.0**p for p in powers if p % every == 0 and low <= 10.0**p <= high]
