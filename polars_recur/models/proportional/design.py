"""From a study's rows to the solver's runs: neighbouring rows that differ in nothing, merged."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.clock.axis import Axis
from polars_recur.design.coding import Coding
from polars_recur.design.selection import UsedRows
from polars_recur.design.spells import Spells, axis_of, continues
from polars_recur.design.study import Study
from polars_recur.engine.block import Block
from polars_recur.errors import DataError, FitError
from polars_recur.models.proportional.selection import DIED, ENTRY, EXIT, ORIGIN, RateSelection
from polars_recur.models.proportional.slots import Slots, Strata, gap_axis
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.instants import Instants
from polars_recur.solvers.proportional.censoring import Censoring
from polars_recur.solvers.proportional.covariates import Plain, run_matrix
from polars_recur.solvers.proportional.likelihood import Mortality, Partial
from polars_recur.solvers.proportional.ranges import Ranges
from polars_recur.solvers.proportional.runs import Exits, RunBlock, Runs

_WORTH_MERGING = 0.9  # runs as a share of rows


def on_clock(block: Block, first: Ints | None = None, last: Ints | None = None) -> Spells:
    """Rows, or runs of them, on the model's clock."""
    spells = Spells.of(block, first, last)
    if ORIGIN not in block.frame.columns:
        return spells
    origin = block.frame[ORIGIN].to_numpy()[slice(None) if first is None else first]
    return Spells(spells.start - origin, spells.stop - origin)


def runs_of(used: UsedRows, columns: list[str]) -> tuple[Ints, Ints] | tuple[None, None]:
    """The first and last row of each run; None where the rows may as well stay apart."""
    opens = ~continues(used.block)
    opens[1:] |= used.outcome[:-1] != 0
    if used.weight is not None:
        opens[1:] |= used.weight[1:] != used.weight[:-1]
    if columns and len(opens) > 1:
        changes = pl.repeat(False, len(opens) - 1, eager=True)
        for column in used.block.frame[list(dict.fromkeys(columns))]:
            changes |= column[1:] != column[:-1]
        opens[1:] |= changes.to_numpy()
    if np.count_nonzero(opens) >= _WORTH_MERGING * len(opens):
        return None, None
    first = np.flatnonzero(opens)
    return first, np.append(first[1:], len(opens)) - 1


@dataclass(frozen=True, eq=False)
class Placer:
    """Places a block's rows among the slots."""

    selection: RateSelection
    coding: Coding
    centre: Floats  # [1 + p]: 0, and the mean covariates at events
    slots: Slots
    censoring: Censoring | None = None  # once it is known

    def __call__(self, used: UsedRows) -> RunBlock:
        return self.place(used, *self.runs_of(used))

    def runs_of(self, used: UsedRows) -> tuple[Ints, Ints] | tuple[None, None]:
        return runs_of(used, [*self.coding.formula.covariates, *self.selection.strata])

    def place(
        self, used: UsedRows, first: Ints | None = None, last: Ints | None = None
    ) -> RunBlock:
        block, slots = used.block, self.slots
        begins, ends = (slice(None) if rows is None else rows for rows in (first, last))
        frame, spells = block.frame[begins], on_clock(block, first, last)
        stratum, outcome = slots.strata.codes(frame), used.outcome[ends]
        events = np.flatnonzero(outcome)

        stopped = slots.instants.until(spells.stop)
        started, apart = (
            np.roll(stopped, 1),
            np.flatnonzero(spells.start != np.roll(spells.stop, 1)),
        )
        started[apart] = slots.instants.until(spells.start[apart])
        enter, leave = slots.after(stratum, started), slots.after(stratum, stopped)
        # However short, a run is at risk of its own event.
        event_slot = (leave[events] - 1).astype(np.int32)
        enter[events] = np.minimum(enter[events], event_slot)

        x = run_matrix(self.coding.arrays(frame), self.centre)
        subject = block.timeline.subject[begins]
        weight = None if used.weight is None else used.weight[begins]
        dead, exits = None, None
        if self.selection.terminal is not None:
            exits, final = self._exits(block, frame, subject, weight)
            final, stratum = final[exits.died], np.broadcast_to(stratum, len(subject))
            dead = self._dead(x.rows(final), stratum[final], exits)
        ranges, count = Ranges.of(enter, leave, len(slots)), outcome[events].astype(np.float64)
        alive = Runs(
            x, weight, subject, ranges, np.flatnonzero(enter == leave), events, event_slot, count
        )
        placed = RunBlock(block.units, alive, dead, exits)
        return placed if self.censoring is None else self.censoring.weigh_dead(placed)

    def _exits(
        self, block: Block, frame: pl.DataFrame, subject: Ints, weight: Floats | None
    ) -> tuple[Exits, Ints]:
        """Also each subject's last run."""
        is_last = np.diff(subject, append=-1) != 0
        if weight is not None and (varies := (np.diff(weight) != 0) & ~is_last[:-1]).any():
            raise DataError(
                "with " + option("terminal") + " a subject has one weight, since the fit makes its "
                f"own for censoring, but `{self.selection.weights}` changes for subject "
                f"{block.ids[int(subject[varies.argmax()])]}; use a weight fixed at entry"
            )
        final = np.flatnonzero(is_last)
        enter, leave = (
            self.slots.instants.until(frame[n].to_numpy()[final]) for n in (ENTRY, EXIT)
        )
        own = np.ones(len(final)) if weight is None else weight[final]
        died = frame[DIED].to_numpy()[final]
        return Exits(subject[final], np.minimum(enter, leave - 1), leave, died, own), final

    def _dead(self, x: Floats, stratum: Ints, exits: Exits) -> Runs:
        """Their weights still lack the censoring, which needs every block."""
        enter = self.slots.after(stratum, exits.leave[exits.died])
        leave = self.slots.after(stratum, np.full(len(x), len(self.slots.instants)))
        ranges, none = Ranges.of(enter, leave, len(self.slots)), np.zeros(0, np.int64)
        weight, subject = exits.weight[exits.died], exits.subject[exits.died]
        idle = np.flatnonzero(enter == leave)
        return Runs(Plain(x), weight, subject, ranges, idle, none, none, np.zeros(0))


@dataclass(frozen=True)
class SlotOutline:
    """What one block's rows say about the slots."""

    axis: Axis
    strata: pl.DataFrame
    event_strata: pl.DataFrame
    event_times: Floats
    exits: Floats
    x_sum: Floats
    most_events: float
    size: float  # of the times on the table's own scale
    end: float  # on the model's clock
    entries: tuple[float, float]  # the earliest and latest, with a terminal event
    n_broken: int  # likewise: subjects who are not at risk throughout their follow-up


def _outline(selection: RateSelection, coding: Coding, used: UsedRows) -> SlotOutline:
    block, names = used.block, list(selection.strata)
    frame, events = block.frame, np.flatnonzero(used.outcome)
    final = np.flatnonzero(np.roll(block.timeline.is_first, -1))
    last = Spells.of(block, final, final).stop
    entry, exits, n_broken = np.zeros(0), np.zeros(0), 0
    if selection.terminal is not None:
        entry, exits = (frame[name].to_numpy()[final] for name in (ENTRY, EXIT))
        at_risk = np.add.reduceat(Spells.of(block).length, np.flatnonzero(block.timeline.is_first))
        n_broken = int(np.count_nonzero(at_risk < 0.99 * (last - entry)))
    stops = on_clock(block).stop if selection.clock == "gap" else last
    return SlotOutline(
        axis_of(block),
        frame[names].unique() if names else pl.DataFrame(),
        frame[names][events] if names else pl.DataFrame(),
        on_clock(block, events, events).stop,
        exits,
        np.array([each.sum(dtype=np.float64) for each in coding.arrays(frame[events])]),
        float(used.outcome.max(initial=0)),
        float(np.abs(last).max(initial=0)),
        float(max(stops.max(initial=-np.inf), exits.max(initial=-np.inf))),
        (float(entry.min(initial=np.inf)), float(entry.max(initial=-np.inf))),
        n_broken,
    )


@dataclass(frozen=True, eq=False)
class RateDesign:
    study: Study
    placer: Placer
    partial: Partial
    axis: Axis  # the table's own
    has_counts: bool
    end: float  # of follow-up, on the model's clock
    entries: tuple[float, float]
    n_broken: int

    @staticmethod
    def of(study: Study) -> "RateDesign":
        selection, coding = study.selection, study.coding
        assert isinstance(selection, RateSelection)
        if study.tally.n_events == 0:
            raise FitError(
                f"no row of the fit has an event, so {selection.formula.text!r} has no rates to "
                "compare; check the outcome and " + option("at_risk")
            )
        found = list(study.used_rows.each(partial(_outline, selection, coding)))
        centre = sum(each.x_sum for each in found) / study.tally.n_events
        placer = Placer(selection, coding, np.append(0, centre[1:]), _slots(selection, found))  # type: ignore[index]
        axis, has_counts = found[0].axis, any(each.most_events > 1 for each in found)
        end, n_broken = max(each.end for each in found), sum(each.n_broken for each in found)
        entries = min(each.entries[0] for each in found), max(each.entries[1] for each in found)
        del found

        blocks, slots, mortality = study.used_rows.map(placer).hold(), placer.slots, None
        if selection.terminal is not None:
            censoring = Censoring.of(blocks.each(_exits_of), len(slots.instants))
            blocks = blocks.map(censoring.weigh_dead).hold()
            mortality = Mortality(censoring, slots.instant)
            placer = replace(placer, censoring=censoring)
        efron = selection.ties == "efron" and not has_counts
        likelihood = Partial.of(blocks, len(coding.names) - 1, len(slots), efron, mortality)
        return RateDesign(study, placer, likelihood, axis, has_counts, end, entries, n_broken)

    @property
    def selection(self) -> RateSelection:
        return self.placer.selection

    @property
    def slots(self) -> Slots:
        return self.placer.slots

    @property
    def names(self) -> list[str]:
        return self.study.coding.names[1:]


def _exits_of(block: RunBlock) -> Exits:
    assert block.exits is not None
    return block.exits


def _slots(selection: RateSelection, found: list[SlotOutline]) -> Slots:
    axis, is_gap = found[0].axis, selection.clock == "gap"
    times = np.concatenate([each.event_times for each in found])
    size = max(each.size for each in found) if is_gap else 0.0
    with_exits = np.concatenate([times, *(each.exits for each in found)])
    instants = Instants.of(with_exits, axis.rounding, size)
    strata = Strata.of([each.strata for each in found])
    slots = Slots(instants, strata, None, gap_axis(axis) if is_gap else axis)
    if not selection.strata and selection.terminal is None:
        return slots
    return slots.with_events(strata.codes(pl.concat(each.event_strata for each in found)), times)
