"""From the stored totals of each step, to alerts."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import polars as pl

from polars_recur.clock import SECONDS_A_DAY, Clock, Stride
from polars_recur.engine.threads import for_each_block
from polars_recur.errors import DataError, check_columns, check_number
from polars_recur.monitor.subjects import replay
from polars_recur.monitor.subjects.tables import SubjectTables
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.counts.seasons import Seasons
from polars_recur.solvers.monitor.watch import StepTotals, Watch, watch

MOST_GROUPS = 200_000
COLUMNS = ["n_at_risk", "observed", "expected", "cusum", "threshold", "alert"]

_CELLS = 500_000  # steps times series, at a time
_A_YEAR = {"unit": 365.25, "day": 365.25, "month": 12, "second": 365.25 * SECONDS_A_DAY}
_SPARSE = 10  # with so many steps to each that has rows, the calendar means nothing


def check_rate(false_alarm_rate: float) -> None:
    check_number("false_alarm_rate", false_alarm_rate, least=1e-6, most=0.1)


def alerts(
    tables: SubjectTables, groups: Sequence[str], false_alarm_rate: float
) -> dict[str | None, pl.DataFrame]:
    """Of all subjects, under None, and of each group column. They have the fields of `Watch`."""
    check_rate(false_alarm_rate)
    found: dict[str | None, pl.DataFrame] = {}
    for by in dict.fromkeys([None, *groups]):
        keys = ["time"] if by is None else ["time", "group"]
        table = totals(tables, by).sort(keys, nulls_last=True)
        whole = None if by is None else _as_watch(found[None])
        judged = _judged(tables, table, false_alarm_rate, whole)
        found[by] = table[[*keys, "n_at_risk", "observed"]].hstack(judged)
    return found


def totals(tables: SubjectTables, by: str | None) -> pl.DataFrame:
    """The first call for a group column reads all rows; from then on updates keep its table."""
    if by is None:
        return tables.db.select(tables.days, "WHERE n_at_risk > 0")
    check_columns([by], tables.definition.recipe.schema)
    if (kept := tables.groupings().get(by)) is not None:
        return tables.db.select(kept)
    empty = pl.DataFrame(schema=tables.groups(0, by).schema)
    pieces, groups = [empty], empty["group"]
    for piece in replay.totals_by(tables, by):
        pieces.append(piece[empty.columns].cast(empty.schema))
        if len(groups := pl.concat([groups, pieces[-1]["group"]]).unique()) > MOST_GROUPS:
            raise DataError(
                f"`{by}` has over {MOST_GROUPS:,} values, each of which would be a series to "
                "watch; choose a column with fewer groups"
            )
    table = pl.concat(pieces)
    if not tables.db.read_only:
        tables.db.insert(tables.add_grouping(by), table)
    return table


def labelled(table: pl.DataFrame, by: str | None) -> pl.DataFrame:
    """With a `series` such as "all" or "village = north" in place of `group`, and a `status`."""
    name = pl.lit("all")
    if by is not None:
        name = pl.lit(f"{by} = ") + pl.col("group").cast(pl.String).fill_null("null")
    table = table.select("time", name.alias("series"), *COLUMNS, "upper")
    is_ongoing = pl.col("alert").shift(fill_value=False).over("series")
    status = pl.when(is_ongoing).then(pl.lit("ongoing")).otherwise(pl.lit("new"))
    return table.with_columns(status=pl.when("alert").then(status))


def _judged(
    tables: SubjectTables, table: pl.DataFrame, rate: float, whole: Watch | None
) -> pl.DataFrame:
    step, places = (
        table["time"].rle_id().to_numpy().astype(np.int64),
        _places(tables, table["time"]),
    )
    series = _index(table["group"]) if "group" in table.columns else np.zeros_like(step)
    values = table[[field.name for field in fields(StepTotals)]].fill_null(0).to_numpy()
    width, n_series = (
        _CELLS // (int(places.max(initial=0)) + 1) + 1,
        int(series.max(initial=-1)) + 1,
    )
    order = np.argsort(series, kind="stable")
    starts = np.searchsorted(series[order], np.arange(0, n_series + width, width))
    seasons, baseline = _seasons(tables.definition.keys.stride), tables.definition.settings.baseline

    def judge(part: int) -> tuple[Ints, Floats]:
        rows = order[starts[part] : starts[part + 1]]
        column = series[rows] - part * width
        grid = np.zeros((values.shape[1], len(places), column.max() + 1))
        grid[:, step[rows], column] = values[rows].T
        seen = watch(StepTotals(*grid), places, seasons, baseline, float(rate), whole)
        return rows, np.array([each[step[rows], column] for each in vars(seen).values()])

    found = np.zeros((len(fields(Watch)), len(table)))
    for rows, columns in for_each_block(judge, len(starts) - 1):
        found[:, rows] = columns
    named = {field.name: column for field, column in zip(fields(Watch), found, strict=True)}
    return pl.DataFrame(named, nan_to_null=True).cast({"alert": pl.Boolean})


def _as_watch(table: pl.DataFrame) -> Watch:
    return Watch(*(table[field.name].to_numpy()[:, None] for field in fields(Watch)))


def steps_a_year(stride: Stride) -> float:
    return max(_A_YEAR[stride.of] / stride.size, 1)


def _seasons(stride: Stride) -> Seasons:
    """Whole numbers are taken for days. If they are not, no weekday or season will be found."""
    return Seasons(steps_a_year(stride))


def _places(tables: SubjectTables, times: pl.Series) -> Ints:
    """Each distinct time's step, but with any gap of years cut short by whole years."""
    keys = tables.definition.keys
    if (distinct := times.unique().sort().alias(keys.time)).is_empty():
        return np.zeros(0, np.int64)
    gaps = np.diff(Clock(distinct.head(1), keys.stride).steps(distinct).to_numpy())
    seasons = _seasons(keys.stride)
    year = 364 if seasons.daily else round(seasons.per_year)  # whole weeks
    gaps = np.where(gaps > 2 * year, year + gaps % year, gaps)
    if len(gaps) and np.median(gaps) >= _SPARSE:
        gaps = np.ones_like(gaps)
    return np.concatenate([[0], gaps.cumsum()])


def _index(column: pl.Series) -> Ints:
    """Number the values from 0 as they first appear."""
    first = column.to_frame("value").with_row_index().select(pl.min("index").over("value"))
    return np.unique(first.to_series().to_numpy(), return_inverse=True)[1]
