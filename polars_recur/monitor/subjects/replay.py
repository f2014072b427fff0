"""Bring the results up to date with the raw rows, from the last checkpoint before a change."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.design.coding import Coding
from polars_recur.design.daily import MOST_GRID_STEPS
from polars_recur.engine import split
from polars_recur.engine.block import POSITION, arrange
from polars_recur.errors import DataError
from polars_recur.formula import levels
from polars_recur.monitor.storage.database import SqlTable
from polars_recur.monitor.subjects.carry import State, advance
from polars_recur.monitor.subjects.results import Results, levels_used, predictors_of, results_of
from polars_recur.monitor.subjects.tables import COUNTS, SubjectTables
from polars_recur.progress import progress
from polars_recur.solvers.monitor.forecast import Predictors
from polars_recur.values import without_nan

_CHECKPOINT_DAYS = 16
_THINNING = 4


@dataclass(frozen=True)
class Head:
    """All that the next day needs of the earlier ones. Held in memory, it spares a rewind."""

    times: pl.Series  # those that have rows, in order
    state: State
    coding: Coding
    recent: Predictors


@dataclass(frozen=True)
class _Replayed:
    days: pl.DataFrame  # `time` and `n_rows`
    clock: Clock
    results: Results | None  # None if nobody is at risk
    head: Head  # after it
    is_checkpoint: bool

    def timed(self, frame: pl.DataFrame) -> pl.DataFrame:
        times = self.days["time"]
        place = np.searchsorted(self.clock.steps(times).to_numpy(), frame["step"].to_numpy())
        return frame.hstack([times[place]])


def refresh(store: SubjectTables, changed: pl.Series, head: Head | None) -> Head:
    """Follow a change to the raw rows whose earliest time is `changed`."""
    if head is None or not (head.times < changed).all():
        head = _rewound(store, changed)
    head = _written(store, head)
    coding = _coding(store)
    if coding.levels != head.coding.levels:
        # A level has come or gone, which changes the terms of every day.
        _forget(store, head.times.clear())
        head = _written(store, _start(store, coding))
    return head


def counts_by(store: SubjectTables, by: str) -> Iterator[pl.DataFrame]:
    """Each day's counts by a column that the store does not follow, from all the raw rows."""
    for span in _spans(store, _start(store, _coding(store)), [by]):
        if span.results is not None:
            yield span.timed(span.results.counts(by))


def _start(store: SubjectTables, coding: Coding) -> Head:
    no_predictors = predictors_of(pl.DataFrame(schema=store.predictors.schema), len(coding.columns))
    times = pl.Series("time", dtype=store.days.schema["time"])
    return Head(times, store.first_state(), coding, no_predictors)


def _rewound(store: SubjectTables, changed: pl.Series) -> Head:
    """Go back to the last checkpoint before a time, and delete all that follows it."""
    db, head = store.db, _start(store, _coding(store))
    before = f"WHERE {store.checkpoints.compare('time', '<', changed)} ORDER BY time DESC LIMIT 1"
    checkpoint = db.select(store.checkpoints, before)["time"]
    _forget(store, checkpoint)
    if checkpoint.is_empty():
        return head
    width = len(head.coding.columns)
    latest = f"ORDER BY time DESC, position DESC LIMIT {store.definition.settings.baseline * width}"
    return Head(
        db.select(store.days, "ORDER BY time", ["time"])["time"],
        store.load_state(checkpoint),
        head.coding,
        predictors_of(db.select(store.predictors, latest).reverse(), width),
    )


def _forget(store: SubjectTables, after: pl.Series) -> None:
    for table in store.derived(list(store.groupings().values())):
        store.db.delete(table, _after(table, "time", after))


def _after(table: SqlTable, column: str, times: pl.Series) -> str:
    return table.compare(column, ">", times.tail(1)) if len(times) else "true"


def _coding(store: SubjectTables) -> Coding:
    """As in one fit of the whole table, the levels are those of the rows used.

    Where that fit would be refused for lack of a level, all levels stay and no day is fitted.
    """
    definition, found = store.definition, dict(store.definition.levels)
    used = set(store.db.execute("SELECT DISTINCT factor, level FROM levels_used") if found else ())
    for factor in definition.categorical:
        known = definition.levels[factor.name]
        own = [level for index, level in enumerate(known) if (factor.name, index) in used]
        if len(own) > 1 and (factor.reference is None or levels.reference(factor, [*known]) in own):
            found[factor.name] = own
    return Coding.of(definition.selection.formula, found)


def _written(store: SubjectTables, head: Head) -> Head:
    """Work through the rows after `head`, and store their results."""
    db, groupings = store.db, store.groupings()
    n_days = len(head.times)
    for span in _spans(store, head, groupings):
        head, results = span.head, span.results
        counts = pl.DataFrame(schema={"time": head.times.dtype} | COUNTS)
        if results is not None:
            counts = span.timed(results.counts())
            db.insert(store.coefficients, span.timed(results.coefficients))
            db.insert(store.predictors, span.timed(results.predictors))
            for used in levels_used(store.definition, results.used_rows):
                db.insert(store.levels, span.timed(used))
            for by, table in groupings.items():
                db.insert(table, span.timed(results.counts(by)))
        days = span.days.join(counts, on="time", how="left", maintain_order="left")
        db.insert(store.days, days.with_columns(pl.col(*list(COUNTS)[:4]).fill_null(0)))
        if span.is_checkpoint:
            store.save_state(head.times.tail(1), head.state)
    if len(head.times) // _CHECKPOINT_DAYS != n_days // _CHECKPOINT_DAYS:
        _thin_checkpoints(store, head.times)
    return head


def _checkpoint_days(n_days: int) -> set[int]:
    """After how many days the state is kept: twice at each spacing, so sparser further back."""
    wanted, spacing = set(), _CHECKPOINT_DAYS
    while spacing <= n_days:
        latest = n_days - n_days % spacing
        wanted |= {latest, latest - spacing} - {0}
        spacing *= _THINNING
    return wanted


def _thin_checkpoints(store: SubjectTables, times: pl.Series) -> None:
    wanted = times[[n_days - 1 for n_days in _checkpoint_days(len(times))]]
    held = store.db.select(store.checkpoints)["time"]
    for index in (~held.is_in(wanted.implode())).arg_true():
        store.drop_state(held[index : index + 1])


def _spans(store: SubjectTables, head: Head, also: Iterable[str]) -> Iterator[_Replayed]:
    definition, rows = store.definition, store.rows
    keys, verbs = definition.recipe.keys, definition.recipe.verbs
    days = store.db.query(
        f"SELECT {rows.quoted(keys.time)}, count(*) FROM {rows.name} "
        f"WHERE {_after(rows, keys.time, head.times)} GROUP BY 1 ORDER BY 1",
        {"time": head.times.dtype, "n_rows": pl.Int64()},
    )
    if days.is_empty():
        return
    times, done = pl.concat([head.times, days["time"]], rechunk=True), len(head.times)
    clock = _clock(times.alias(keys.time), store)
    read = {keys.id[0], keys.time, *definition.selection.columns, *also}
    read |= {name for verb in verbs for name in verb.reads() or ()}
    columns = [name for name in rows.schema if name in read]
    checkpoints = {n_days - done for n_days in _checkpoint_days(len(times)) if n_days > done}
    size = definition.recipe.block_rows or split.default_block_rows(len(columns))
    full = np.flatnonzero(np.diff(days["n_rows"].to_numpy().cumsum() // size)) + 1
    cuts = sorted({0, *full.tolist(), *checkpoints, len(days)})

    for start, stop in progress(pairwise(cuts), "Days", len(cuts) - 1):
        through = rows.compare(keys.time, "<=", days["time"][stop - 1 : stop])
        where = f"WHERE {_after(rows, keys.time, head.times)} AND {through}"
        part = store.db.select(rows, where, columns).rechunk().with_row_index(POSITION)
        block, state = advance(head.state, verbs, arrange(part, keys, clock, whole=True))
        if definition.categorical:
            observed = block.frame.filter(definition.selection.outcome(block.frame).is_not_null())
            known = replace(head.coding, levels=definition.levels)
            known.check_levels(pl.DataFrame(map(without_nan, observed)))
        used_rows, results = definition.selection.choose(block), None
        if used_rows.tally.n_rows:
            results = results_of(definition, head.coding, used_rows, head.recent)
        recent = head.recent if results is None else results.recent
        head = Head(times[: done + stop], state, head.coding, recent)
        yield _Replayed(days[start:stop], clock, results, head, stop in checkpoints)


def _clock(times: pl.Series, store: SubjectTables) -> Clock:
    """Steps count from the first stored time. When that changes, no checkpoint is before it."""
    clock = Clock(times.head(1), store.definition.recipe.keys.stride)
    if clock.steps(times.tail(1)).item() >= MOST_GRID_STEPS:
        times = times.cast(pl.String)
        raise DataError(
            f"`{clock.name}` would run from {times[0]} to {times[-1]}, which is over "
            f"{MOST_GRID_STEPS:,} steps of {clock.stride}; correct the mistyped time"
        )
    return clock
