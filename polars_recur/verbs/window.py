"""What `rate` and `count` share: a past that counts in full while recent, and then fades."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.errors import (
    check_number,
    check_whole,
)
from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.verbs.carry import Carried, Stretch
from polars_recur.verbs.expressions import (
    STEP,
    VALUE,
)
from polars_recur.verbs.history import HistoryVerb, seen_and_values

_GONE = 1100  # after this many half-lives a float is 0


def check_window(recent: int, decay: float) -> None:
    check_whole("recent", recent, least=0)
    check_number("decay", decay, least=0)


@dataclass(frozen=True)
class Window(HistoryVerb):
    recent: int
    decay: float

    def __post_init__(self) -> None:
        check_window(self.recent, self.decay)

    @property
    def reach(self) -> float:
        return self.recent if self.decay == math.inf else math.inf

    def counted(self, frame: pl.DataFrame) -> tuple[Bools, Numbers]:
        """Which rows count, and their values, with 0 on the others."""
        return seen_and_values(values.numeric(frame[self.col]))

    @abstractmethod
    def of_sums(self, timeline: Timeline, value: Floats, weight: Floats, rows: Ints) -> pl.Series:
        """The column at `rows`, where any row may stand for the sum of several."""

    def carry(self, stretch: Stretch) -> Carried:
        """A stand-in holds sums: of the values, and of the rows' weights."""
        counts, given = self.counted(stretch.block.frame)
        value, weight = given.astype(np.float64), 1.0 * counts
        window_start = max(stretch.next_step - (int(self.recent) if self.decay else 0), 0)
        staying, stretch = _merged_within(window_start, stretch)
        rows = stretch.joined(value=pl.Series(value), weight=pl.Series(weight))
        sums, weights = (rows.frame[name].to_numpy() for name in ("value", "weight"))
        added = self.of_sums(rows.timeline, sums, weights, rows.new)
        is_old = (weights > 0) & (rows.timeline.step < window_start)
        old = _folded(rows.frame.filter(is_old), self.decay)
        entering = stretch.keys.hstack(pl.DataFrame({"value": value, "weight": weight}))
        entering = entering.filter(counts & (stretch.block.timeline.step >= window_start))
        return [added], pl.concat([old, *staying, entering], rechunk=True)


def _merged_within(window_start: int, stretch: Stretch) -> tuple[list[pl.DataFrame], Stretch]:
    """Set aside the stand-ins that count in full throughout a stretch, leaving one sum of them.

    Otherwise a day would cost as much as the whole window.
    """
    if stretch.past is None or not (stays := stretch.past["step"].to_numpy() >= window_start).any():
        return [], stretch
    staying = stretch.past.filter(stays)
    subject = staying["subject"].to_numpy().astype(np.int64)
    value, weight = (np.bincount(subject, staying[name].to_numpy()) for name in ("value", "weight"))
    present = np.flatnonzero(weight)
    last_step = np.full(len(present), stretch.block.timeline.step.min() - 1)
    columns = [present, last_step, value[present], weight[present]]
    merged = pl.DataFrame(columns, staying.schema, orient="col")
    return [staying], replace(stretch, past=pl.concat([stretch.past.filter(~stays), merged]))


def _folded(old: pl.DataFrame, decay: float) -> pl.DataFrame:
    """From now on the rows before the window fade together, so the last can stand for all."""
    if decay == np.inf:
        return old.clear()
    timeline = Timeline(old["subject"].to_numpy(), old["step"].to_numpy())
    value, weight = timeline.running_sums(
        [old["value"].to_numpy(), old["weight"].to_numpy()], decay
    )
    sums = pl.DataFrame({"value": value, "weight": weight})
    return old[["subject", "step"]].hstack(sums).filter(np.roll(timeline.is_first, -1))


def _discounted_sum(values: pl.Expr, decay: float) -> pl.Expr:
    """The sum up to and including each row, discounted by exp(-decay · age)."""
    halvings = min(decay / math.log(2), _GONE)
    if halvings < 1e-30:
        return values.cum_sum()
    # `ewm_sum_by` takes only whole times and half-lives, so count in tiny parts of a half-life.
    # Shortening the gaps that leave nothing anyway keeps that count within 64 bits.
    half_life = round(2**40 / max(halvings, 1))
    gaps = STEP.diff().fill_null(0).clip(upper_bound=min(math.ceil(_GONE / halvings), 2**62))
    clock = (gaps.cum_sum() * (halvings * half_life)).round().cast(pl.Int64)
    return values.ewm_sum_by(clock, half_life=f"{half_life}i")


def with_past(rows: pl.Expr, recent: int, decay: float) -> pl.Expr:
    """Add sums of the values and their weights: `recent_*`, and `old_*` before its `discount`."""
    seen = VALUE.is_not_null()
    rows = rows.struct.with_fields(start=STEP.search_sorted(STEP - recent))
    start = pl.field("start")

    def at_last_old(running: pl.Expr) -> pl.Expr:
        return pl.when(seen & (decay < math.inf)).then(running).forward_fill().shift().gather(start)

    fields = {}
    for name, part in {"sum": VALUE.fill_null(0), "weight": seen.cast(pl.Float64)}.items():
        before = part.cum_sum().shift(fill_value=0)
        fields[f"recent_{name}"] = before - before.gather(start)
        fields[f"old_{name}"] = at_last_old(_discounted_sum(part, decay)).fill_null(0)
    age = STEP - recent - at_last_old(STEP)
    return rows.struct.with_fields(**fields, discount=(age * -float(decay)).exp().fill_null(0))
