"""The `episodes` verb."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.clock import Every
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Same
from polars_recur.errors import (
    check_choice,
    check_whole,
)
from polars_recur.solvers import history
from polars_recur.verbs.carry import Carried, Stretch, among_last, count_after, is_one
from polars_recur.verbs.expressions import (
    STEP,
    VALUE,
    binary,
    in_input_order,
    in_time_order,
    last_step_before,
)
from polars_recur.verbs.history import HistoryVerb, add_columns, seen_and_values

Unobserved = Literal["clear", "unknown"]


@documented
def episodes(
    recipe: Same,
    col: str,
    *,
    clear: int = 3,
    unobserved: Unobserved = "clear",
    name: str | None = None,
) -> Same:
    """Add `{col}_onset`, `{col}_at_risk` and `{col}_episode`, which counts the onsets so far.

    A subject is at risk when observed with no event in the `clear` steps before, and an onset is an
    event while at risk.

    Parameters
    ----------
    col
        A binary column.
    unobserved
        With `"unknown"`, an episode ends only after `clear` consecutive steps that were observed to
        be clear.
    name
        What replaces `{col}` in the names.

    Returns
    -------
    Panel
        A new panel, with those columns.

    References
    ----------
    Borgan et al. (2007).

    Examples
    --------
    >>> diary = pl.DataFrame({"id": 1, "time": range(6), "ill": [1, 0, 1, 0, 0, 1]})
    >>> diary.recur.episodes("ill", clear=2)["ill_onset"].to_list()
    [1, 0, 0, 0, 0, 1]
    """
    return recipe.then(Episodes(col, name or col, clear, unobserved))


def check_clear(clear: int, unobserved: Unobserved) -> None:
    check_whole("clear", clear, least=0)
    check_choice("unobserved", unobserved, get_args(Unobserved))


@dataclass(frozen=True)
class Episodes(HistoryVerb):
    """`name` is the stem of its three columns."""

    clear: int
    unobserved: Unobserved

    keyword = "episodes"

    def __post_init__(self) -> None:
        check_clear(self.clear, self.unobserved)

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {f"{self.name}_{suffix}": [self.col] for suffix in ("onset", "at_risk", "episode")}

    def apply(self, block: Block) -> Block:
        column = values.binary(block.frame[self.col])
        seen, event = seen_and_values(column)
        clear, prove_clear = int(self.clear), self.unobserved == "unknown"
        at_risk = history.at_risk(block.timeline, seen, event == 1, clear, prove_clear=prove_clear)
        return add_columns(
            block,
            (column * pl.Series(at_risk).cast(pl.Int8)).alias(f"{self.name}_onset"),
            pl.Series(f"{self.name}_at_risk", at_risk),
            pl.Series(
                f"{self.name}_episode", block.timeline.running_sum(event * at_risk), pl.Int32
            ),
        )

    def carry(self, stretch: Stretch) -> Carried:
        event = values.binary(stretch.block.frame[self.col])
        rows = stretch.joined(value=event, episode=pl.Series(dtype=pl.Int32).clear(len(event)))
        onset, at_risk, counted = rows.apply(self, stretch.block)
        timeline, before = rows.timeline, rows.frame["episode"]
        last = timeline.last_before(before.is_not_null().to_numpy())
        uncounted = np.append((before - counted).fill_null(0).to_numpy(), 0)[last]
        episode = before.fill_null(counted + pl.Series(uncounted, dtype=pl.Int32)).alias(
            counted.name
        )

        seen, risk = rows.frame["value"].is_not_null().to_numpy(), at_risk.to_numpy()
        needed = among_last(timeline, is_one(rows.frame["value"]))
        needed |= among_last(timeline, seen, max(int(self.clear), 1))
        # A row at risk starts afresh, so nothing before it matters.
        needed &= count_after(timeline, risk) == 0
        kept = rows.frame.with_columns(episode=episode).filter(needed)
        return [column[rows.new] for column in (onset, at_risk, episode)], kept


def _at_risk(clear: int, unobserved: Unobserved) -> pl.Expr:
    last_event = last_step_before(VALUE == 1)
    if unobserved == "unknown" and clear > 0:
        calm = (VALUE == 0).fill_null(False).cum_sum().cast(pl.Int64)
        all_calm = calm - calm.shift(clear, fill_value=0) == clear
        adjacent = STEP - STEP.shift(clear - 1) == clear - 1
        recovered = (last_step_before(all_calm & adjacent) > last_event).fill_null(False)
    else:
        recovered = STEP - last_event > clear
    return VALUE.is_not_null() & (last_event.is_null() | recovered)


def at_risk_expression(
    column: pl.Expr, time: str | pl.Expr, every: Every, clear: int, unobserved: Unobserved
) -> pl.Expr:
    rows = in_time_order(time, every, value=binary(column))
    return in_input_order(rows, _at_risk(clear, unobserved))


def onset_expression(
    column: pl.Expr, time: str | pl.Expr, every: Every, clear: int, unobserved: Unobserved
) -> pl.Expr:
    rows = in_time_order(time, every, value=binary(column))
    return in_input_order(rows, (VALUE * _at_risk(clear, unobserved)).cast(pl.Int8))
