"""History steps on one span of days after another.

What a step needs of a subject's past is a few stand-in rows. They go in front of the new rows,
the ordinary kernel runs on both, and the result is condensed into the next stand-ins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from polars_recur.design.block import Block
from polars_recur.design.recipe import Step
from polars_recur.design.steps import Count, Episodes, Lag, Rate, Since
from polars_recur.frames import values
from polars_recur.solvers import history
from polars_recur.solvers.arrays import Bools, Ints, Numbers
from polars_recur.solvers.history import Timeline


@dataclass(frozen=True)
class State:
    """The past of every subject. Each step has a frame of `subject`, `step` and its own columns."""

    ids: pl.Series  # the id of each subject number
    stand_ins: Sequence[pl.DataFrame | None]

    @staticmethod
    def at_start(ids: pl.Series, n_steps: int) -> "State":
        return State(ids.clear(), [None] * n_steps)

    @staticmethod
    def of_tables(tables: Sequence[pl.DataFrame], no_ids: pl.Series) -> "State":
        """The reverse of `tables`."""
        ids = pl.concat([no_ids, *(table["id"] for table in tables)]).unique(maintain_order=True)
        numbered = (t.drop("id").insert_column(0, _numbers(t["id"], ids)) for t in tables)
        return State(ids, list(numbered))

    def tables(self) -> list[pl.DataFrame]:
        """Each step's stand-ins, with `id` in place of `subject`."""
        frames = (frame for frame in self.stand_ins if frame is not None)
        return [
            f.drop("subject").insert_column(0, self.ids[f["subject"]].alias("id")) for f in frames
        ]


def advance(state: State, steps: Sequence[Step], block: Block) -> tuple[Block, State]:
    """Take the steps on rows that all come after those in `state`."""
    joining = block.ids.filter(~block.ids.is_in(state.ids.implode()))
    ids = pl.concat([state.ids, joining], rechunk=True)
    subject = _numbers(block.ids, ids).to_numpy()[block.line.subject]
    keys = pl.DataFrame({"subject": subject, "step": block.line.step})
    stand_ins = []
    for step, past in zip(steps, state.stand_ins, strict=True):
        added, kept = _CARRIERS[type(step)](step, _Span(block, keys, past))
        block = block.with_columns(*added)
        stand_ins.append(kept)
    return block, State(ids, stand_ins)


def _numbers(ids: pl.Series, known: pl.Series) -> pl.Series:
    index = known.to_frame("id").with_row_index("subject")
    found = ids.to_frame("id").join(index, on="id", how="left", maintain_order="left")
    return found["subject"].cast(pl.Int32)


@dataclass(frozen=True)
class _Joined:
    """The stand-ins and the new rows, by subject and step."""

    frame: pl.DataFrame
    line: Timeline
    new: Ints  # where each row of the block went

    def apply(self, step: Lag | Since | Episodes, like: Block) -> list[pl.Series]:
        """The step's columns, computed from `value`."""
        block = replace(like, frame=self.frame["value"].to_frame(step.col), line=self.line)
        return step.apply(block).frame.get_columns()[1:]


@dataclass(frozen=True)
class _Span:
    block: Block
    keys: pl.DataFrame
    past: pl.DataFrame | None

    @property
    def next_step(self) -> int:
        return int(self.block.line.step.max(initial=0)) + 1

    def joined(self, **columns: pl.Series) -> _Joined:
        frame = self.keys.with_columns(**columns)
        frame = frame if self.past is None else pl.concat([self.past, frame], rechunk=True)
        key = frame["subject"].to_numpy().astype(np.int64) << 32 | frame["step"].to_numpy()
        order = np.argsort(key, kind="stable")
        is_new = order >= (n_past := len(frame) - len(self.keys))
        new = np.empty(len(self.keys), dtype=np.int64)
        new[order[is_new] - n_past] = np.flatnonzero(is_new)
        frame = frame[order]
        return _Joined(frame, Timeline(frame["subject"].to_numpy(), frame["step"].to_numpy()), new)


_Carried = tuple[list[pl.Series], pl.DataFrame]


def _lag(step: Lag, span: _Span) -> _Carried:
    rows = span.joined(value=values.without_nan(span.block.frame[step.col]))
    (lagged,) = rows.apply(step, span.block)
    in_reach = rows.line.step >= max(span.next_step - int(step.k), 0)
    return [lagged[rows.new]], rows.frame.filter(in_reach)


def _since(step: Since, span: _Span) -> _Carried:
    rows = span.joined(value=values.binary(span.block.frame[step.col]))
    (since,) = rows.apply(step, span.block)
    return [since[rows.new]], rows.frame.filter(
        _among_last(rows.line, _is_one(rows.frame["value"]))
    )


def _episodes(step: Episodes, span: _Span) -> _Carried:
    event = values.binary(span.block.frame[step.col])
    rows = span.joined(value=event, episode=pl.Series(dtype=pl.Int32).clear(len(event)))
    onset, at_risk, counted = rows.apply(step, span.block)
    line, before = rows.line, rows.frame["episode"]
    last = line.last_before(before.is_not_null().to_numpy())
    uncounted = np.append((before - counted).fill_null(0).to_numpy(), 0)[last]
    episode = before.fill_null(counted + pl.Series(uncounted, dtype=pl.Int32)).alias(counted.name)

    seen, risk = rows.frame["value"].is_not_null().to_numpy(), at_risk.to_numpy()
    needed = _among_last(line, _is_one(rows.frame["value"]))
    needed |= _among_last(line, seen, max(int(step.clear), 1))
    # A row at risk starts afresh, so nothing before it matters.
    needed &= _count_after(line, risk) == 0
    kept = rows.frame.with_columns(episode=episode).filter(needed)
    return [column[rows.new] for column in (onset, at_risk, episode)], kept


def _window(step: Count | Rate, span: _Span) -> _Carried:
    """A stand-in holds sums: of the values, and of the rows' weights."""
    column = values.numeric(span.block.frame[step.col])
    counts = column.is_not_null().to_numpy()
    if isinstance(step, Rate) and step.at_risk is not None:
        counts = counts & _is_one(values.binary(span.block.frame[step.at_risk]))
    value, weight = np.where(counts, column.to_numpy().astype(np.float64), 0), 1.0 * counts
    recent = int(step.recent) if step.decay else 0
    window_start = max(span.next_step - recent, 0)
    staying, span = _merged_within(window_start, span)
    rows = span.joined(value=pl.Series(value), weight=pl.Series(weight))
    sums = [rows.frame[name].to_numpy() for name in ("value", "weight")]
    line, seen = rows.line, sums[1] > 0
    if isinstance(step, Count):
        result = history.count(line, seen, sums[0], recent, step.decay)[rows.new]
    else:
        # Both means have the same denominator, which cancels.
        mean, unit = (history.rate(line, seen, s, recent, step.decay)[rows.new] for s in sums)
        result = mean / unit
        if step.fill is not None:
            result[np.isnan(result)] = step.fill
    added = pl.Series(step.name, result, nan_to_null=isinstance(step, Rate) and step.fill is None)
    old = _folded(rows.frame.filter(seen & (line.step < window_start)), step.decay)
    entering = span.keys.hstack(pl.DataFrame({"value": value, "weight": weight}))
    entering = entering.filter(counts & (span.block.line.step >= window_start))
    return [added], pl.concat([old, *staying, entering], rechunk=True)


def _merged_within(window_start: int, span: _Span) -> tuple[list[pl.DataFrame], _Span]:
    """Set aside the stand-ins that count in full throughout a span, leaving one sum of them.

    Otherwise a day would cost as much as the whole window.
    """
    if span.past is None or not (stays := span.past["step"].to_numpy() >= window_start).any():
        return [], span
    staying = span.past.filter(stays)
    subject = staying["subject"].to_numpy().astype(np.int64)
    value, weight = (np.bincount(subject, staying[name].to_numpy()) for name in ("value", "weight"))
    present = np.flatnonzero(weight)
    last_step = np.full(len(present), span.block.line.step.min() - 1)
    columns = [present, last_step, value[present], weight[present]]
    merged = pl.DataFrame(columns, staying.schema, orient="col")
    return [staying], replace(span, past=pl.concat([span.past.filter(~stays), merged]))


def _folded(old: pl.DataFrame, decay: float) -> pl.DataFrame:
    """From now on the rows before the window fade together, so the last can stand for all."""
    if decay == np.inf:
        return old.clear()
    line = Timeline(old["subject"].to_numpy(), old["step"].to_numpy())
    value, weight = line.running_sums([old["value"].to_numpy(), old["weight"].to_numpy()], decay)
    sums = pl.DataFrame({"value": value, "weight": weight})
    return old[["subject", "step"]].hstack(sums).filter(np.roll(line.is_first, -1))


def _is_one(binary: pl.Series) -> Bools:
    return np.asarray(binary.fill_null(0).to_numpy() == 1)


def _count_after(line: Timeline, marked: Bools) -> Numbers:
    """For each row, how many of its subject's later rows are marked."""
    so_far = np.cumsum(marked)
    last_row = np.flatnonzero(np.roll(line.is_first, -1))
    return np.asarray(np.repeat(so_far[last_row], np.diff(last_row, prepend=-1)) - so_far)


def _among_last(line: Timeline, marked: Bools, n: int = 1) -> Bools:
    return np.asarray(marked & (_count_after(line, marked) < n))


_CARRIERS: dict[type[Step], Callable[[Any, _Span], _Carried]] = {
    Lag: _lag,
    Since: _since,
    Episodes: _episodes,
    Count: _window,
    Rate: _window,
}
