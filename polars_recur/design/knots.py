"""Place a spline's knots at quantiles of the rows used, without holding those rows."""

from functools import partial

import numpy as np
import polars as pl

from polars_recur.errors import DataError, FitError
from polars_recur.formula.bases import Spline
from polars_recur.formula.factors import Factor
from polars_recur.formula.terms import Formula
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.parts import Parts

_BINS = 2**16


def with_knots(formula: Formula, frames: Parts[pl.DataFrame]) -> Formula:
    """As R's `ns` places them: at the ends, and at evenly spaced quantiles between."""
    settled = {}
    for factor in formula.factors:
        if isinstance(spline := factor.basis, Spline) and spline.knots is None:
            knots = _quantiles(frames.map(partial(_finite_values, factor)), spline.df)
            if len(set(knots)) < len(knots):
                raise FitError(
                    f"`{factor.name}` has too few distinct values for {spline.df} degrees of "
                    "freedom, as its knots coincide; lower `df`, list the `knots`, or use C(...)"
                )
            settled[factor.name] = knots
    return formula.with_knots(settled)


def _finite_values(factor: Factor, frame: pl.DataFrame) -> Floats:
    values = factor.evaluate(frame).to_numpy()
    if not np.isfinite(values).all():
        raise DataError(
            f"a covariate must be finite, but `{factor.name}` has {values[~np.isfinite(values)][0]}"
            "; correct the value, or set it to null to leave the row out"
        )
    return values


def _quantiles(values: Parts[Floats], n_parts: int) -> tuple[float, ...]:
    """A histogram finds the bins of the ranks wanted, and only those bins' values are fetched."""
    ends = values.sum(_ends)
    bin_of = partial(_bins, min(ends), max(ends))
    so_far = values.sum(partial(_histogram, bin_of)).cumsum()
    places = np.linspace(0, so_far[-1] - 1, n_parts + 1)
    ranks = np.array([np.floor(places), np.ceil(places)], dtype=np.int64)
    bins = np.searchsorted(so_far, ranks, side="right")
    fetched = pl.concat(values.each(partial(_within, bin_of, np.unique(bins)))).sort("value")
    value, running = fetched["value"].to_numpy(), fetched["count"].cast(pl.Int64).cum_sum()
    last_of_bin = running.to_numpy()[np.searchsorted(bin_of(value), bins, side="right") - 1]
    low, high = value[np.searchsorted(running, last_of_bin - (so_far[bins] - ranks), side="right")]
    return tuple((low + (high - low) * (places - ranks[0])).tolist())


def _ends(values: Floats) -> list[float]:
    return [values.min(), values.max()] if len(values) else []


def _bins(least: float, most: float, values: Floats) -> Ints:
    return ((values - least) / ((most - least) or 1) * (_BINS - 1)).astype(np.int64)


def _histogram(bin_of: partial[Ints], values: Floats) -> Ints:
    return np.bincount(bin_of(values), minlength=_BINS)


def _within(bin_of: partial[Ints], bins: Ints, values: Floats) -> pl.DataFrame:
    return pl.Series("value", values[np.isin(bin_of(values), bins)]).value_counts()
