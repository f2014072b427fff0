"""Bring the results up to date with the raw rows, from the last checkpoint before a change."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.design.daily import MOST_GRID_STEPS
from polars_recur.engine import split
from polars_recur.engine.block import POSITION, arrange
from polars_recur.errors import DataError
from polars_recur.monitor.subjects.carry import State, advance
from polars_recur.monitor.subjects.levels import LevelsInUse, levels_used
from polars_recur.monitor.subjects.results import Results, predictors_of, results_of
from polars_recur.monitor.subjects.tables import TOTALS, SubjectTables
from polars_recur.progress import progress
from polars_recur.solvers.arrays import Numbers
from polars_recur.solvers.monitor.forecast import Predictors

_CHECKPOINT_STEPS = 16
_THINNING = 4


@dataclass(frozen=True)
class Head:
    """All that the next step needs of the earlier ones. Held in memory, it spares a rewind."""

    times: pl.Series  # the first of each step that has rows, in order
    state: State
    levels: LevelsInUse
    recent: Predictors


@dataclass(frozen=True)
class _Replayed:
    """Some steps that were worked on together."""

    days: pl.DataFrame  # `time` and `n_rows`
    steps: Numbers
    levels: dict[str, pl.DataFrame]
    results: Results | None  # None if nobody is at risk, or once a new level has been met
    head: Head  # after them
    is_checkpoint: bool

    def timed(self, frame: pl.DataFrame) -> pl.DataFrame:
        place = np.searchsorted(self.steps, frame["step"].to_numpy())
        return frame.hstack([self.days["time"][place]])


def refresh(tables: SubjectTables, changed: pl.Series | None, head: Head | None) -> Head:
    """Follow a change to the raw rows whose earliest time is `changed`, or None for all."""
    if changed is None:
        head = _restarted(tables, LevelsInUse.read(tables))
    elif head is None or not (head.times < tables.step_start(changed)).all():
        head = _rewound(tables, tables.step_start(changed))
    head = _written(tables, head)
    if (levels := LevelsInUse.read(tables, head.levels)) is not head.levels:
        # A level has come or gone, which changes the terms of every step.
        head = _written(tables, _restarted(tables, levels))
    return head


def totals_by(tables: SubjectTables, by: str) -> Iterator[pl.DataFrame]:
    """Each step's totals by a column that the store does not follow, from all the raw rows."""
    for part in _replay(tables, _start(tables, LevelsInUse.read(tables)), [by]):
        if part.results is not None:
            yield part.timed(part.results.totals(by))


def _start(tables: SubjectTables, levels: LevelsInUse) -> Head:
    no_rows = pl.DataFrame(schema=tables.predictors.schema)
    recent = predictors_of(no_rows, len(levels.coding.columns))
    return Head(no_rows["time"], tables.first_state(), levels, recent)


def _restarted(tables: SubjectTables, levels: LevelsInUse) -> Head:
    for table in tables.by_time():
        tables.db.delete(table)
    return _start(tables, levels)


def _rewound(tables: SubjectTables, changed: pl.Series) -> Head:
    """Go back to the last checkpoint before a time, and delete all that follows it."""
    db, levels = tables.db, LevelsInUse.read(tables)
    before = f"WHERE {tables.checkpoints.compare('time', '<', changed)} ORDER BY time DESC LIMIT 1"
    if (checkpoint := db.select(tables.checkpoints, before)["time"]).is_empty():
        return _restarted(tables, levels)
    for table in tables.by_time():
        db.delete(table, table.compare("time", ">", checkpoint))
    width = len(levels.coding.columns)
    latest = (
        f"ORDER BY time DESC, position DESC LIMIT {tables.definition.settings.baseline * width}"
    )
    recent = predictors_of(db.select(tables.predictors, latest).reverse(), width)
    return Head(tables.sizes()["time"], tables.load_state(checkpoint), levels, recent)


def _written(tables: SubjectTables, head: Head) -> Head:
    """Work through the rows after `head`, and store their results."""
    db, groupings = tables.db, tables.groupings()
    n_before = len(head.times)
    for part in _replay(tables, head, groupings):
        head, results = part.head, part.results
        for name, used in part.levels.items():
            db.insert(tables.levels[name], part.timed(used))
        totals = pl.DataFrame(schema={"time": head.times.dtype} | TOTALS)
        if results is not None:
            totals = part.timed(results.totals())
            db.insert(tables.coefficients, part.timed(results.coefficients))
            db.insert(tables.predictors, part.timed(results.predictors))
            for by, table in groupings.items():
                db.insert(table, part.timed(results.totals(by)))
        days = part.days.join(totals, on="time", how="left", maintain_order="left")
        db.insert(tables.days, days.with_columns(pl.col(*list(TOTALS)[:4]).fill_null(0)))
        if part.is_checkpoint:
            tables.save_state(head.times.tail(1), head.state)
    if len(head.times) // _CHECKPOINT_STEPS != n_before // _CHECKPOINT_STEPS:
        _thin_checkpoints(tables, head.times)
    return head


def _checkpoints(n_steps: int) -> set[int]:
    """After how many steps the state is kept: twice at each spacing, so sparser further back."""
    wanted, spacing = set(), _CHECKPOINT_STEPS
    while spacing <= n_steps:
        latest = n_steps - n_steps % spacing
        wanted |= {latest, latest - spacing} - {0}
        spacing *= _THINNING
    return wanted


def _thin_checkpoints(tables: SubjectTables, times: pl.Series) -> None:
    wanted = times[[n_steps - 1 for n_steps in _checkpoints(len(times))]]
    held = tables.db.select(tables.checkpoints)["time"]
    for index in (~held.is_in(wanted.implode())).arg_true():
        tables.drop_state(held[index : index + 1])


def _replay(tables: SubjectTables, head: Head, also: Iterable[str]) -> Iterator[_Replayed]:
    definition, rows = tables.definition, tables.rows
    keys, verbs = definition.keys, definition.recipe.verbs
    if (found := _steps_after(tables, head.times)) is None:
        return
    days, steps, clock = found
    times, done = pl.concat([head.times, days["time"]], rechunk=True), len(head.times)
    columns = [name for name in rows.schema if name in {*definition.used, *also}]
    checkpoints = {n_steps - done for n_steps in _checkpoints(len(times)) if n_steps > done}
    size = definition.block_rows or split.default_block_rows(len(columns))
    full = np.flatnonzero(np.diff(days["n_rows"].to_numpy().cumsum() // size)) + 1
    cuts = sorted({0, *full.tolist(), *checkpoints, len(days)})
    # Only in a month can a subject have two rows, of which `duplicates=` takes one.
    order = f"ORDER BY {rows.quoted(keys.time)}" * (keys.stride.of == "month")

    is_coded = True
    for start, stop in progress(pairwise(cuts), "Steps", len(cuts) - 1):
        through = times[: done + stop]
        where = f"WHERE {tables.rows_after(head.times)} AND NOT {tables.rows_after(through)}"
        part = tables.db.select(rows, f"{where} {order}", columns).rechunk()
        block = arrange(part.with_row_index(POSITION), keys, clock, whole=True)
        block, state = advance(head.state, verbs, block)
        used_rows, results = definition.selection.choose(block), None
        used = levels_used(definition, used_rows)
        is_coded = is_coded and head.levels.cover(used)
        if used_rows.tally.n_rows and is_coded:
            results = results_of(definition, head.levels, used_rows, head.recent)
        head = Head(through, state, head.levels, head.recent if results is None else results.recent)
        yield _Replayed(
            days[start:stop], steps[start:stop], used, results, head, stop in checkpoints
        )


def _steps_after(
    tables: SubjectTables, done: pl.Series
) -> tuple[pl.DataFrame, Numbers, Clock] | None:
    """The first `time` and `n_rows` of each later step, its number, and the clock."""
    rows, keys = tables.rows, tables.definition.keys
    days = tables.db.query(
        f"SELECT {rows.quoted(keys.time)}, count(*) FROM {rows.name} "
        f"WHERE {tables.rows_after(done)} GROUP BY 1 ORDER BY 1",
        {"time": done.dtype, "n_rows": pl.Int64()},
    )
    if days.is_empty():
        return None
    # Steps count from the first stored time. When that changes, no checkpoint is before it.
    clock = Clock((done if len(done) else days["time"]).head(1).alias(keys.time), keys.stride)
    if (steps := clock.steps(days["time"]))[-1] >= MOST_GRID_STEPS:
        first, last = pl.concat([clock.origin, days["time"].tail(1)]).cast(pl.String)
        raise DataError(
            f"`{clock.name}` would run from {first} to {last}, which is over "
            f"{MOST_GRID_STEPS:,} steps of {clock.stride}; correct the mistyped time"
        )
    if keys.stride.of == "month":
        by_step = days.group_by(step=steps, maintain_order=True)
        days = by_step.agg(pl.first("time"), pl.sum("n_rows")).drop("step")
    return days, np.unique(steps.to_numpy()), clock
