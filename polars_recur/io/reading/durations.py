"""Lengths of time as text, in the form of ISO 8601 that OpenDocument sheets use."""

import polars as pl

_FORM = r"^(?P<sign>-?)PT(?P<h>[0-9]{1,9})H(?P<m>[0-9]{1,2})M(?P<s>[0-9]{1,2}(\.[0-9]+)?)S$"


def written(spans: pl.Series) -> pl.Series:
    """Durations as `PT31H0M0.0S`."""
    ticks = spans.dt.total_milliseconds()
    sign, size = pl.when(ticks < 0).then(pl.lit("-")).otherwise(pl.lit("")), ticks.abs()
    parts = (size // 3_600_000, size // 60_000 % 60, size % 60_000 / 1000)
    return pl.select(pl.format("{}PT{}H{}M{}S", sign, *parts).alias(spans.name)).to_series()


def read(values: pl.Series) -> pl.Series | None:
    """Durations, if every value is one."""
    if not values.str.contains(_FORM).all():
        return None
    parts = values.str.extract_groups(_FORM).struct.unnest()
    h, m, s = (parts[each].cast(pl.Float64) for each in "hms")
    ticks = ((h * 3600 + m * 60 + s) * 1e6).round() * (1 - 2 * (parts["sign"] == "-").cast(int))
    return ticks.cast(pl.Int64).cast(pl.Duration("us")).alias(values.name)
