"""The options of a transition fit, and the reading of the visits that they ask for."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from polars_recur.clock import Stride
from polars_recur.clock.strays import bulk
from polars_recur.design.codings import most_columns
from polars_recur.design.selection import Selection
from polars_recur.design.study import blocks_for_fit, check_terms
from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import End, check_end
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, check_columns, plural
from polars_recur.formula.terms import Formula
from polars_recur.models.budget import Budget
from polars_recur.models.transition.visits import Attendance, Visits
from polars_recur.options import option
from polars_recur.values import as_text

LastRun: TypeAlias = Literal["either", "dropout"]

MOST_MISSED = 10_000  # visits in a row; they are worked on one after another
_FAR = 1_000  # steps


@dataclass(frozen=True)
class TransitionOptions:
    event: Formula
    missing: Formula
    outcome: str
    order: int
    status: str | None
    end: End
    last_run: LastRun
    max_iterations: int
    memory_gb: float

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys([*self.event.covariates, *self.missing.covariates]))

    def budget(self, n_columns: int) -> Budget:
        """About twice the measured peak of a fit, which leaves room for a bootstrap sample."""
        return Budget(self.memory_gb, 250 + (20 << self.order) + 30 * n_columns)

    @property
    def lags(self) -> list[str]:
        return [f"{self.outcome}_lag{k}" for k in range(1, self.order + 1)]


@dataclass(frozen=True, eq=False)
class TableVisits:
    pieces: Blocks[Visits]
    end: End
    n_stray: int  # observed rows, left out


def read_visits(recipe: Recipe, options: TransitionOptions) -> TableVisits:
    """The visits are counted before any are made."""
    attendance = Attendance(
        Selection(options.event), options.covariates, options.status, options.end
    )
    named = [name for name in (options.status, options.end) if isinstance(name, str)]
    columns = [*attendance.selection.columns, *options.covariates, *named]
    check_columns(columns, recipe.schema)
    check_terms(recipe, options.event)
    check_terms(recipe, options.missing)
    check_end(recipe.empty, options.end)

    blocks = blocks_for_fit(recipe, columns).hold()
    seen = blocks.sum(attendance.seen_steps).counts().rename({"time": "step", "n": "count"})
    clock = blocks.first(attrgetter("clock"))
    if seen.is_empty():
        raise DataError(f"`{options.outcome}` is never observed; check the column and any filter")
    kept = _without_strays(seen, recipe.keys.stride, options)
    if n_stray := int(seen["count"].sum()) - int(kept["count"].sum()):
        first, last = as_text(clock.times(kept["step"][[0, -1]]))
        blocks = blocks.map(partial(_within, kept["step"][0], kept["step"][-1])).cautioned(
            f"the fit leaves out {plural(n_stray, 'observed row')} far outside the others' times, "
            f"{first} to {last}; correct any mistyped `{recipe.keys.time}`"
        )
    attendance = replace(attendance, last_seen=kept["step"][-1])
    if (gap := blocks.sum(attendance.longest_gap)).length > MOST_MISSED:
        raise DataError(
            f"a subject may miss {MOST_MISSED:,} visits in a row at most, but {gap.where} misses "
            f"{gap.length:,}; correct a mistyped time, or pass the true spacing as "
            + option("every", ...)
        )
    if options.status is None and options.last_run == "either" and gap.length:
        attendance = replace(attendance, reach=_reach(gap.length))
    end = clock.times(kept["step"].tail(1)).item() if options.end is None else options.end
    n_columns = most_columns(blocks.map(attrgetter("frame")), options.event, options.missing)
    pieces = options.budget(n_columns).pieces(blocks, attendance.n_visits)
    return TableVisits(pieces.map(attendance.visits), end, n_stray)


def _without_strays(seen: pl.DataFrame, stride: Stride, options: TransitionOptions) -> pl.DataFrame:
    """A stray time must not set everyone's end, nor add a gap longer than all the others."""
    steps = seen["step"].to_numpy()
    kept = seen[bulk(steps, seen["count"].to_numpy(), stride)]
    is_far = np.ptp(steps) - np.ptp(kept["step"].to_numpy()) > _FAR
    return kept if is_far or (options.status is None and options.end is None) else seen


def _within(first: int, last: int, block: Block) -> Block:
    return block.filter((block.timeline.step >= first) & (block.timeline.step <= last))


def _reach(longest_gap: int) -> int:
    """The longest last run that may be missed visits, given the longest gap with a return.

    If one gap in n is that long, one five times as long has a probability of about 1 in n⁵. If
    everyone came back at once, then that is the model, and no longer run is possible.
    """
    return 1 if longest_gap == 1 else min(max(30, 5 * longest_gap), MOST_MISSED)
