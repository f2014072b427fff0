"""From the stored counts of each day, to alerts."""

from dataclasses import fields

import numpy as np
import polars as pl

from polars_recur.errors import DataError, check_columns, check_number
from polars_recur.monitor.subjects import replay
from polars_recur.monitor.subjects.tables import SubjectTables
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.monitor import cusum

MOST_GROUPS = 1000


def check_rate(false_alarm_rate: float) -> None:
    check_number("false_alarm_rate", false_alarm_rate, least=1e-6, most=0.1)


def counts(store: SubjectTables, by: str | None) -> pl.DataFrame:
    """The first call for a group column reads all rows; from then on updates keep its table."""
    if by is None:
        return store.db.select(store.days, "WHERE n_at_risk > 0")
    check_columns([by], store.definition.recipe.schema)
    if (kept := store.groupings().get(by)) is not None:
        return store.db.select(kept)
    schema = store.groups(0, by).schema
    table = pl.DataFrame(schema=schema)
    for piece in replay.counts_by(store, by):
        table = pl.concat([table, piece[list(schema)].cast(table.schema)])
        if table["group"].n_unique() > MOST_GROUPS:
            raise DataError(
                f"`{by}` has over {MOST_GROUPS:,} values, each of which would be a series to "
                "watch; choose a column with fewer groups"
            )
    if not store.db.read_only:
        store.db.insert(store.add_grouping(by), table)
    return table


def alerts(table: pl.DataFrame, baseline: int, false_alarm_rate: float) -> pl.DataFrame:
    keys = [name for name in ("time", "group") if name in table.columns]
    table = table.sort(keys, nulls_last=True)
    day = _index(table["time"])
    series = _index(table["group"]) if "group" in keys else np.zeros_like(day)

    def spread(name: str) -> Floats:
        grid = np.zeros((day.max(initial=0) + 1, series.max(initial=0) + 1))
        grid[day, series] = table[name].fill_null(0).to_numpy()
        return grid

    by_day = cusum.StepTotals(*(spread(field.name) for field in fields(cusum.StepTotals)))
    watch = cusum.watch(by_day, baseline, false_alarm_rate)
    found = {name: values[day, series] for name, values in vars(watch).items()}
    return table[[*keys, "n_at_risk", "observed"]].hstack(pl.DataFrame(found, nan_to_null=True))


def _index(column: pl.Series) -> Ints:
    """Number the values from 0 as they first appear."""
    first = column.to_frame("value").with_row_index().select(pl.min("index").over("value"))
    return np.unique(first.to_series().to_numpy(), return_inverse=True)[1]
