"""Notice that a table's rows are not one step apart, and say which step they are."""

import numpy as np
import polars as pl

from polars_recur.clock.grid import Clock, months_of
from polars_recur.clock.stride import Stride
from polars_recur.options import option
from polars_recur.solvers.arrays import Ints

_NEARLY_ALL = 0.95
_DAYS_A_MONTH = 365.25 / 12
_HARM = "so lags are empty, episodes split and rates per year are wrong"


def spacing_cautions(
    clock: Clock, earlier: pl.Series, later: pl.Series, times: pl.Series
) -> list[str]:
    """`earlier` and `later` pair a subject's successive times; `times` are the distinct ones."""
    if (coded := _coded_dates(clock, times)) is not None:
        return [coded]
    if earlier.is_empty():
        return []
    gaps = (clock.steps(later) - clock.steps(earlier)).to_numpy()
    if clock.stride.of == "month" and (cut := _cut_by_calendar(clock, earlier, later, gaps)):
        return [cut]
    if not (gaps > 0).any():
        return []
    found = (
        _calendar_remedy(clock, earlier, later, gaps)
        or _regular_remedy(clock, gaps[gaps > 0], times)
        or _rough_remedy(clock, gaps[gaps > 0])
    )
    if found is None:
        return []
    apart, remedy = found
    return [
        f"a subject's rows are {apart} apart in `{clock.name}`, but a step is {clock.stride}, "
        f"{_HARM}; " + remedy
    ]


def _calendar_remedy(
    clock: Clock, earlier: pl.Series, later: pl.Series, gaps: Ints
) -> tuple[str, str] | None:
    if earlier.dtype not in (pl.Date, pl.Datetime) or clock.stride.of == "month" or len(gaps) < 2:
        return None
    days = (later.dt.date() - earlier.dt.date()).dt.total_days().to_numpy()
    if np.gcd.reduce(days) in (28, 56, 84, 364):  # whole weeks, which drift through the months
        return None
    for size in (12, 6, 4, 3, 2, 1):
        periods = (months_of(later) // size - months_of(earlier) // size).to_numpy()
        typical = np.quantile(days, 0.5, method="lower") / _DAYS_A_MONTH
        if (periods > 0).all() and (periods == 1).mean() >= 0.4 and typical >= 0.8 * size:
            if len(gaps) < 8 and np.abs(days / _DAYS_A_MONTH / size - periods).max() > 0.15:
                return None  # a few irregular visits
            months = Stride(size, "month")
            return str(months), "pass " + option("every", months.every)
    return None


def _regular_remedy(clock: Clock, gaps: Ints, times: pl.Series) -> tuple[str, str] | None:
    lengths, counts = np.unique(gaps, return_counts=True)
    common = int(lengths[counts >= 0.2 * counts.max()][0])
    # A few gaps are all even by chance, but seldom all whole weeks.
    is_proof = counts[lengths == common][0] >= (2 if common >= 7 else 6)
    if common == 1 or not is_proof or (gaps % common == 0).mean() < _NEARLY_ALL:
        return None
    stride = clock.stride.times(common)
    if (clock.steps(times) % common == 0).all() or stride.of == "month":
        return str(stride), "pass " + option("every", stride.every)
    return str(stride), _off_grid_remedy(clock, stride)


def _rough_remedy(clock: Clock, gaps: Ints) -> tuple[str, str] | None:
    """Visits that are planned at a long interval, and made a little early or late."""
    typical = int(np.median(gaps))
    if len(gaps) < 20 or typical < 6 or (np.abs(gaps / typical - 1) <= 0.3).mean() < 0.6:
        return None
    stride = clock.stride.times(typical)
    return f"about {stride}", _off_grid_remedy(clock, stride)


def _off_grid_remedy(clock: Clock, stride: Stride) -> str:
    return (
        f"subjects' times are not on one grid, so number the visits, or round `{clock.name}` to "
        "that step and pass " + option("every", stride.every)
    )


def _cut_by_calendar(clock: Clock, earlier: pl.Series, later: pl.Series, gaps: Ints) -> str | None:
    """Visits around the turn of a period, which the calendar puts two steps apart."""
    if not earlier.dtype.is_temporal():
        return None
    days = (later.dt.date() - earlier.dt.date()).dt.total_days().to_numpy()
    is_cut = (gaps == 2) & (days < 1.1 * _DAYS_A_MONTH * clock.stride.size)
    if is_cut.mean() <= 0.02:
        return None
    first = int(is_cut.argmax())
    return (
        f"steps of {clock.stride} follow the calendar, so {earlier[first]} and {later[first]} in "
        f"`{clock.name}` are two steps apart; if they are successive visits, number the visits"
    )


def _coded_dates(clock: Clock, times: pl.Series) -> str | None:
    """Numbers that spell a year and a part of it, and so jump where the year turns."""
    if clock.stride.of != "unit" or len(times) < 3:
        return None
    codes, name = times.cast(pl.Int64).to_numpy(), clock.name
    jumps = "; they jump where the {} turns, so that is counted as a gap in every history; "

    def spells(width: int, most: int) -> bool:
        year, part = np.divmod(codes, width)
        is_code = (year >= 1900) & (year < 2300) & (part >= 1) & (part <= most)
        return bool(is_code.all() and year.min() < year.max())

    def found(what: str, turning: str) -> str:
        return f"`{name}` seems to hold {what}, such as {codes[0]}" + jumps.format(turning)

    if spells(100, 12):
        size = np.gcd.reduce(np.diff(codes // 100 * 12 + codes % 100))
        every = Stride(int(size) if size in (3, 6, 12) else 1, "month").every
        return found("years and months", "year") + "pass " + option("every", every)
    if spells(100, 53) or (spells(10, 4) and len(codes) >= 6):
        unit, every = ("weeks", "1w") if codes[0] > 100_000 else ("quarters", "1q")
        remedy = f"convert it to the {unit}' first days, and pass " + option("every", every)
        return found(f"years and {unit}", "year") + remedy
    if codes.min() >= 19_000_101 and codes.max() < 23_000_101 and np.ptp(codes // 100) > 0:
        dates = pl.Series(codes).cast(pl.String).str.to_date("%Y%m%d", strict=False)
        if not dates.has_nulls():
            how = f'convert it with pl.col({name!r}).cast(pl.String).str.to_date("%Y%m%d")'
            return (
                found("dates", "month") + how + ", and give the spacing as " + option("every", ...)
            )
    return None
