"""Numbers that Stata, SAS, SPSS or R show as dates or times."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

import polars as pl

from polars_recur.errors import DataError, listing
from polars_recur.io.reading.options import MISSING_CODES, as_codes

_DAY = 86_400
_UNIX = date(1970, 1, 1)
_FIRST, _LAST = ((day - _UNIX).days * _DAY for day in (date.min, date.max))
# The months that began after a leap second, which Stata's %tC counts.
_LEAPS = [
    (date(year, month, 1) - _UNIX).days * _DAY
    for year, month in sorted(
        [(year, 1) for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
        + [(year, 7) for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    )
]


@dataclass(frozen=True)
class TimeFormat:
    """A cell counts so many `seconds` from the `origin`."""

    shows: Literal["date", "datetime", "time", "duration"]
    seconds: float = 1
    origin: date = _UNIX
    leaps: bool = False

    def likely_dates(self, cells: pl.Series) -> pl.Series:
        """Those of the cells that count days to within a lifetime of the origin."""
        days = self.seconds / _DAY
        return self.read(cells.filter((cells.abs() * days < 30_000) & (days >= 1)))

    def read(self, cells: pl.Series) -> pl.Series:
        numbers = cells.cast(pl.Float64)
        start = (self.origin - _UNIX).days * _DAY
        wrong = cells.filter(~(numbers * self.seconds + start).is_between(_FIRST, _LAST))
        if len(wrong):
            raise DataError(
                f"`{cells.name}` is shown as a {self.shows}, but holds "
                f"{listing(wrong.unique().sort())}; "
                + MISSING_CODES
                + ", or pass "
                + as_codes(cells.name)
            )
        # The origin is added in integers, as a float would lose the microseconds.
        seconds = numbers * self.seconds
        whole = seconds.floor()
        ticks = (whole.cast(pl.Int64) + start) * 10**6 + ((seconds - whole) * 1e6).round().cast(int)
        if self.leaps:
            counted = pl.Series([(leap + at) * 10**6 for at, leap in enumerate(_LEAPS)])
            ticks -= counted.search_sorted(ticks, side="right").cast(pl.Int64) * 10**6
        if self.shows == "time" and ticks.is_between(0, _DAY * 10**6 - 1).all():
            return (ticks * 1000).cast(pl.Time)
        if self.shows in ("time", "duration"):
            return ticks.cast(pl.Duration("us"))
        moments = ticks.cast(pl.Datetime("us"))
        return moments.dt.date() if self.shows == "date" else moments


_1960, _1582 = date(1960, 1, 1), date(1582, 10, 14)
# Stata's weeks, months, quarters and years count periods, so they are sound times as numbers.
_STATA = {
    r"%-?t?d.*": TimeFormat("date", _DAY, _1960),
    r"%-?tc.*": TimeFormat("datetime", 1e-3, _1960),
    r"%-?tC.*": TimeFormat("datetime", 1e-3, _1960, leaps=True),
}
_SPSS = {
    "[AEJS]?DATE|MOYR|QYR|WKYR": TimeFormat("date", origin=_1582),
    "DATETIME|YMDHMS": TimeFormat("datetime", origin=_1582),
    "[DM]?TIME": TimeFormat("time"),
}
_SAS = {
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|MINGUO|NENGO|HDATE"
    "|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(YY)?WEEK[UVW]|WEEKDAY|(WEEK|WORD)DAT[EX]"
    "|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|(B|E|IS)8601DA": TimeFormat(
        "date", _DAY, _1960
    ),
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
    "|(B|E|IS)8601(D[NTXZ]|LX)": TimeFormat("datetime", origin=_1960),
    "TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|NLTIM(E|AP)|(B|E|IS)8601(T[MXZ]|LZ)": TimeFormat("time"),
}
_FORMATS = {"dta": _STATA, "sav": _SPSS, "sas7bdat": _SAS, "xport": _SAS}


def time_format(kind: str, shown_as: str | None) -> TimeFormat | None:
    """What a display format such as `MONYY7.` means in this kind of file, if it is a time's."""
    name = (shown_as or "") if kind == "dta" else (shown_as or "").upper()
    formats = _FORMATS[kind].items()
    return next((each for form, each in formats if re.fullmatch(rf"({form})[\d.]*", name)), None)
