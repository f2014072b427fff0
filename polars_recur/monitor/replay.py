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
from polars_recur.monitor.carry import State, advance
from polars_recur.monitor.database import SqlTable
from polars_recur.monitor.results import Results, levels_used, predictors_of, results_of
from polars_recur.monitor.store import COUNTS, Store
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
class _Span:
    days: pl.DataFrame  # `time` and `n_rows`
    clock: Clock
    results: Results | None  # None if nobody is at risk
    head: Head  # after it
    is_checkpoint: bool

    def timed(self, frame: pl.DataFrame) -> pl.DataFrame:
        times = self.days["time"]
        place = np.searchsorted(self.clock.steps(times).to_numpy(), frame["step"].to_numpy())
        return frame.hstack([times[place]])


def refresh(store: Store, changed: pl.Series, head: Head | None) -> Head:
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


def counts_by(store: Store, by: str) -> Iterator[pl.DataFrame]:
    """Each day's counts by a column that the store does not follow, from all the raw rows."""
    for span in _spans(store, _start(store, _coding(store)), [by]):
        if span.results is not None:
            yield span.timed(span.results.counts(by))


def _start(store: Store, coding: Coding) -> Head:
    no_predictors = predictors_of(pl.DataFrame(schema=store.predictors.schema), len(coding.columns))
    times = pl.Series("time", dtype=store.days.schema["time"])
    return Head(times, store.first_state(), coding, no_predictors)


def _rewound(store: Store, changed: pl.Series) -> Head:
    """Go back to the last checkpoint before a time, and delete all that follows it."""
    db, head = store.db, _start(store, _coding(store))
    before = f"WHERE {store.checkpoints.compare('time', '<', changed)} ORDER BY time DESC LIMIT 1"
    checkpoint = db.select(store.checkpoints, before)["time"]
    _forget(store, checkpoint)
    if checkpoint.is_empty():
        return head
    width = len(head.coding.columns)
    latest = f"ORDER BY time DESC, position DESC LIMIT {store.plan.settings.baseline * width}"
    return Head(
        db.select(store.days, "ORDER BY time", ["time"])["time"],
        store.load_state(checkpoint),
        head.coding,
        predictors_of(db.select(store.predictors, latest).reverse(), width),
    )


def _forget(store: Store, after: pl.Series) -> None:
    for table in store.derived(list(store.groupings().values())):
        store.db.delete(table, _after(table, "time", after))


def _after(table: SqlTable, column: str, times: pl.Series) -> str:
    return table.compare(column, ">", times.tail(1)) if len(times) else "true"


def _coding(store: Store) -> Coding:
    """As in one fit of the whole table, the levels are those of the rows used.

    Where that fit would be refused for lack of a level, all levels stay and no day is fitted.
    """
    plan, found = store.plan, dict(store.plan.levels)
    used = set(store.db.execute("SELECT DISTINCT factor, level FROM levels_used") if found else ())
    for factor in plan.categorical:
        known = plan.levels[factor.name]
        own = [level for index, level in enumerate(known) if (factor.name, index) in used]
        if len(own) > 1 and (factor.reference is None or levels.reference(factor, [*known]) in own):
            found[factor.name] = own
    return Coding.of(plan.selection.formula, found)


def _written(store: Store, head: Head) -> Head:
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
            for used in levels_used(store.plan, results.used_rows):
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


def _thin_checkpoints(store: Store, times: pl.Series) -> None:
    wanted = times[[n_days - 1 for n_days in _checkpoint_days(len(times))]]
    held = store.db.select(store.checkpoints)["time"]
    for index in (~held.is_in(wanted.implode())).arg_true():
        store.drop_state(held[index : index + 1])


def _spans(store: Store, head: Head, also: Iterable[str]) -> Iterator[_Span]:
    plan, rows = store.plan, store.rows
    keys, steps = plan.recipe.keys, plan.recipe.verbs
    days = store.db.query(
        f"SELECT {rows.quoted(keys.time)}, count(*) FROM {rows.name} "
        f"WHERE {_after(rows, keys.time, head.times)} GROUP BY 1 ORDER BY 1",
        {"time": head.times.dtype, "n_rows": pl.Int64()},
    )
    if days.is_empty():
        return
    times, done = pl.concat([head.times, days["time"]], rechunk=True), len(head.times)
    clock = _clock(times.alias(keys.time), store)
    read = {keys.id[0], keys.time, *plan.selection.columns, *also}
    read |= {name for step in steps for name in step.reads() or ()}
    columns = [name for name in rows.schema if name in read]
    checkpoints = {n_days - done for n_days in _checkpoint_days(len(times)) if n_days > done}
    size = plan.recipe.block_rows or split.default_block_rows(len(columns))
    full = np.flatnonzero(np.diff(days["n_rows"].to_numpy().cumsum() // size)) + 1
    cuts = sorted({0, *full.tolist(), *checkpoints, len(days)})

    for start, stop in progress(pairwise(cuts), "Days", len(cuts) - 1):
        through = rows.compare(keys.time, "<=", days["time"][stop - 1 : stop])
        where = f"WHERE {_after(rows, keys.time, head.times)} AND {through}"
        part = store.db.select(rows, where, columns).rechunk().with_row_index(POSITION)
        block, state = advance(head.state, steps, arrange(part, keys, clock, whole=True))
        if plan.categorical:
            observed = block.frame.filter(plan.selection.outcome(block.frame).is_not_null())
            known = replace(head.coding, levels=plan.levels)
            known.check_levels(pl.DataFrame(map(without_nan, observed)))
        used_rows, results = plan.selection.choose(block), None
        if used_rows.tally.n_rows:
            results = results_of(plan, head.coding, used_rows, head.recent)
        recent = head.recent if results is None else results.recent
        head = Head(times[: done + stop], state, head.coding, recent)
        yield _Span(days[start:stop], clock, results, head, stop in checkpoints)


def _clock(times: pl.Series, store: Store) -> Clock:
    """Steps count from the first stored time. When that changes, no checkpoint is before it."""
    clock = Clock(times.head(1), store.plan.recipe.keys.stride)
    if clock.steps(times.tail(1)).item() >= MOST_GRID_STEPS:
        times = times.cast(pl.String)
        raise DataError(
            f"`{clock.name}` would run from {times[0]} to {times[-1]}, which is over "
            f"{MOST_GRID_STEPS:,} steps of {clock.stride}; correct the mistyped time"
        )
    return clock
