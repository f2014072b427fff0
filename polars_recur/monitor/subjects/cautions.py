"""Why a panel's monitor may not be showing what its user thinks."""

import polars as pl

from polars_recur.clock import Clock
from polars_recur.clock.spacing import spacing_cautions
from polars_recur.errors import plural
from polars_recur.monitor.rows.jumps import JumpRule, written
from polars_recur.monitor.subjects.tables import SubjectTables
from polars_recur.options import option

_SAMPLED_TIMES = 400
_SAMPLED_ROWS = 10_000
_LEAST_ROWS = 5


def of_jumps(tables: SubjectTables, sizes: pl.DataFrame) -> list[str]:
    keys, times, n_rows = tables.definition.keys, sizes["time"], sizes["n_rows"]
    return [
        f"`{keys.time}` jumps from {written(times, at - 1)} to {written(times, at)}, with only "
        f"{plural(int(n_rows[at:].sum()), 'row')} after that, so the latest alerts on both sides "
        "count as current. If the time is mistyped, remove the rows with "
        + option("after", written(times, at - 1))
        + "; if the gap is real, send a batch with "
        + option("allow_jump", True)
        for at in JumpRule(keys.stride).doubtful(times, n_rows, tables.db.select(tables.jumps))
    ]


def of_spacing(tables: SubjectTables, sizes: pl.DataFrame) -> list[str]:
    """From the successive times of a sample of subjects."""
    if len(sizes) < 2:
        return []
    rows, keys, recent = tables.rows, tables.definition.keys, sizes.tail(_SAMPLED_TIMES)
    time, ids = rows.quoted(keys.time), rows.listed(keys.id)
    one_in = min(
        int(recent["n_rows"].sum()) // _SAMPLED_ROWS, tables.db.count(tables.subjects) // 10
    )
    pairs = tables.db.query(
        f"SELECT {time}, lead({time}) OVER (PARTITION BY {ids} ORDER BY {time}) FROM {rows.name} "
        f"WHERE {rows.compare(keys.time, '>=', recent['time'].head(1))} "
        f"AND hash({ids}) % {max(one_in, 1)} = 0 ORDER BY ALL",
        dict.fromkeys(["earlier", "later"], sizes.schema["time"]),
    ).drop_nulls()
    times = sizes["time"].alias(keys.time)
    earlier, later = (column.alias(keys.time) for column in pairs)
    return spacing_cautions(Clock(times.head(1), keys.stride), earlier, later, times)


def of_outcome(tables: SubjectTables) -> list[str]:
    [(at_risk, events)] = tables.db.execute("SELECT sum(n_at_risk), sum(n_events) FROM days")
    outcome = tables.definition.selection.formula.outcome
    if outcome is None or (at_risk or 0) < _LEAST_ROWS or events < at_risk:
        return []
    return [
        f"`{outcome.name}` is 1 in every row, so its share cannot rise and no alert will be "
        "raised; to watch a list of cases, use `Counts(...).monitor`, or the command "
        "`monitor init-counts`"
    ]
