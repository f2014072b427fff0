"""A table of cases, and its rows under fixed names."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from polars_recur.clock import Every
from polars_recur.errors import DataError, RecurError, check_columns, listing
from polars_recur.io.inputs import Source, Table, as_source
from polars_recur.models.counts.calendar import Calendar, Moment, Weekday
from polars_recur.options import option
from polars_recur.values import is_text

_IDS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class CountKeys:
    """The options of `Counts`."""

    time: str = "time"
    count: str | None = None
    by: tuple[str, ...] = ()
    every: Every = 1
    reported: str | None = None
    population: str | None = None
    id: tuple[str, ...] = ()
    week_start: Weekday = "monday"
    since: Moment | None = None

    @property
    def columns(self) -> list[str]:
        named = [self.time, self.count, *self.by, self.reported, self.population, *self.id]
        return [name for name in named if name is not None]

    @property
    def labels(self) -> list[str]:
        """The names of the `by` columns in `CaseTable.parts`."""
        return [f"by{place}" for place in range(len(self.by))]


def names(value: Any) -> tuple[str, ...]:
    """An option that takes no column, one, or several."""
    return () if value is None else tuple(value) if isinstance(value, list | tuple) else (value,)


@dataclass(frozen=True, eq=False)
class CaseTable:
    source: Source
    keys: CountKeys
    calendar: Calendar

    @staticmethod
    def of(frame: Table, keys: CountKeys) -> "CaseTable":
        source = as_source(frame)
        schema = source.collect_schema()
        check_columns(keys.columns, schema)
        calendar = Calendar.of(keys.time, schema[keys.time], keys.every, keys.week_start)
        table = CaseTable(source, keys, calendar)
        table._check_types(schema)
        table.check_names(["time", "count"])
        if keys.since is not None:
            calendar.tick("since", keys.since)
        return table

    def check_names(self, outputs: list[str]) -> None:
        """Refuse a `by` column that a result could not hold beside its own."""
        for name in self.keys.by:
            if name in outputs:
                raise DataError(
                    f"the result has a column `{name}` of its own, so "
                    + option("by")
                    + f' cannot name one; rename yours, as with .rename({{"{name}": "{name}_"}})'
                )

    def _check_types(self, schema: pl.Schema) -> None:
        keys = self.keys
        apart = [name for name in (keys.time, keys.count, *keys.by) if name is not None]
        if twice := sorted({name for name in apart if apart.count(name) > 1}):
            raise RecurError(f"the time, the count and the series share {listing(twice)}")
        for name in (*keys.by, *keys.id):
            if schema[name].is_nested() or schema[name] == pl.Object:
                raise DataError(f"`{name}` is {schema[name]}; convert it to text or numbers")
        for name in filter(None, (keys.count, keys.population)):
            if not (schema[name].is_numeric() or schema[name] in (pl.Boolean, pl.Null)):
                raise DataError(f"`{name}` must hold numbers, but is {schema[name]}; convert it")
        if keys.reported is not None:
            kind, time = schema[keys.reported], schema[keys.time]
            dates = kind in (pl.Date, pl.Datetime) or kind == time
            if kind != pl.Null and not (dates if self.calendar.dated else kind.is_numeric()):
                raise DataError(
                    f"`{keys.reported}` must hold the same kind of time as `{keys.time}`, but is "
                    f"{kind}, not {time}; convert it"
                )

    def parts(self, as_of: int | None) -> Iterator[pl.LazyFrame]:
        """The rows known at `as_of`, each case once, in parts that are cheap to read twice.

        The columns are the `labels`, `tick`, `told` (the tick of the report, as written), `n`,
        `unread` (a time that could not be read), and `population` and `differs` if they apply.
        """
        rows = self._renamed()
        if as_of is not None:
            rows = rows.filter(pl.coalesce("told", "tick").le(as_of).fill_null(True))
        if not self.keys.id:
            yield rows
            return
        ids = [f"id{place}" for place in range(len(self.keys.id))]
        known = pl.all_horizontal(pl.col(ids).is_not_null())
        n_rows, n_known = rows.select(pl.len(), known.sum()).collect(engine="streaming").row(0)
        if n_known < n_rows:
            yield rows.filter(~known).with_columns(differs=False)
        n_parts = n_known // _IDS_AT_ONCE + 1
        for part in range(n_parts):
            mine = rows.filter(known & (pl.struct(ids).hash() % n_parts == part))
            yield self._each_once(mine.collect(engine="streaming"), ids).lazy()

    def _each_once(self, rows: pl.DataFrame, ids: list[str]) -> pl.DataFrame:
        """A case is as its latest report has it, and has been known since its first."""
        repeated = rows.select(pl.struct(ids).is_duplicated()).to_series()
        content = [name for name in rows.columns if name not in (*ids, "told")]
        content.sort(key=lambda name: name != "tick")
        versions = rows.filter(repeated).sort(
            ["told", *content], descending=[True, *[False] * len(content)], nulls_last=True
        )
        latest = pl.col("told").eq_missing(pl.first("told"))
        once = versions.group_by(ids).agg(
            pl.col(content).first(),
            # A time may have been corrected to after the first report.
            pl.coalesce(
                pl.col("told").filter(pl.col("told") >= pl.first("tick")).min(), pl.max("told")
            ),
            differs=pl.struct("tick", *self.keys.labels).filter(latest).n_unique() > 1,
        )
        return pl.concat([rows.filter(~repeated).with_columns(differs=False), once], how="diagonal")

    def _renamed(self) -> pl.LazyFrame:
        keys, schema = self.keys, self.source.collect_schema()

        def column(name: str) -> pl.Expr:
            value = pl.nth(schema.names().index(name))
            if is_text(schema[name]) and name in (keys.time, keys.reported, *keys.id):
                return pl.when(value.cast(pl.String).str.strip_chars() != "").then(value)
            return value.fill_nan(None) if schema[name].is_float() else value

        def ticks(name: str) -> pl.Expr:
            value, zone = column(name), getattr(schema[keys.time], "time_zone", None)
            if zone is not None and getattr(schema[name], "time_zone", None) is not None:
                value = value.dt.convert_time_zone(zone)
            return self.calendar.ticks(value, schema[name])

        unread = [
            pl.when(ticks(name).is_null()).then(column(name).cast(pl.String))
            for name in (keys.time, keys.reported)
            if name is not None and not schema[name].is_temporal()
        ]
        chosen = {
            **{label: column(name) for label, name in zip(keys.labels, keys.by, strict=True)},
            **{f"id{place}": column(name) for place, name in enumerate(keys.id)},
            "tick": ticks(keys.time),
            "told": pl.lit(None, pl.Int64) if keys.reported is None else ticks(keys.reported),
            "n": (pl.lit(1) if keys.count is None else column(keys.count)).cast(pl.Float64),
            "unread": pl.coalesce(unread) if unread else pl.lit(None, pl.String),
        }
        if keys.population is not None:
            chosen["population"] = column(keys.population).cast(pl.Float64)
        return self.source.lazy().select(**chosen)
