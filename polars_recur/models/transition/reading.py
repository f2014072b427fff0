"""The options of a transition fit, and the reading of the visits that they ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from polars_recur.clock import Stride
from polars_recur.clock.strays import bulk
from polars_recur.design.selection import Selection
from polars_recur.design.study import blocks_for_fit, check_terms
from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import End, check_end
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, check_columns, plural
from polars_recur.formula.terms import Formula
from polars_recur.models.capacity import Capacity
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

    @property
    def capacity(self) -> Capacity:
        """About twice the measured peak of a fit, which leaves room for a bootstrap sample."""
        working_bytes = 250 + (20 << self.order)
        return Capacity("transition", self.memory_gb, working_bytes, column_bytes=30)

    @property
    def lags(self) -> list[str]:
        return [f"{self.outcome}_lag{k}" for k in range(1, self.order + 1)]


@dataclass(frozen=True, eq=False)
class TableVisits:
    pieces: list[Visits]  # one for each block
    end: End
    n_stray: int  # observed rows, left out
    cautions: Sequence[str]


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
    n_terms = len(options.event.terms + options.missing.terms)
    options.capacity.check_source(recipe, n_terms, unused="outside follow-up")

    blocks = blocks_for_fit(recipe, columns).hold()
    tallies, clocks = zip(*blocks.each(attendance.seen_steps), strict=True)
    seen = pl.concat(tallies).cast(pl.Int64).group_by("step").sum().sort("step")
    if seen.is_empty():
        raise DataError(f"`{options.outcome}` is never observed; check the column and any filter")
    kept = _without_strays(seen, recipe.keys.stride, options)
    if n_stray := int(seen["count"].sum() - kept["count"].sum()):
        first, last = as_text(clocks[0].times(kept["step"][[0, -1]]))
        blocks = blocks.map(partial(_within, kept["step"][0], kept["step"][-1])).cautioned(
            f"the fit leaves out {plural(n_stray, 'observed row')} far outside the others' times, "
            f"{first} to {last}; correct any mistyped `{recipe.keys.time}`"
        )
    attendance = replace(attendance, last_seen=kept["step"][-1])
    sizes, gaps = zip(*blocks.each(attendance.extent), strict=True)
    options.capacity.check_visits(sum(sizes), n_terms)
    if (gap := max(gaps)).length > MOST_MISSED:
        raise DataError(
            f"a subject may miss {MOST_MISSED:,} visits in a row at most, but {gap.where} misses "
            f"{gap.length:,}; correct a mistyped time, or pass the true spacing as "
            + option("every", ...)
        )
    if options.status is None and options.last_run == "either" and gap.length:
        attendance = replace(attendance, reach=_reach(gap.length))
        options.capacity.check_visits(sum(n for n, _ in blocks.each(attendance.extent)), n_terms)
    end = clocks[0].times(kept["step"].tail(1)).item() if options.end is None else options.end
    return TableVisits(list(blocks.each(attendance.visits)), end, n_stray, blocks.cautions)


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

    If one gap in n is that long, one five times as long has a chance of about 1 in n⁵. If
    everyone came back at once, then that is the model, and no longer run is possible.
    """
    return 1 if longest_gap == 1 else min(max(30, 5 * longest_gap), MOST_MISSED)
