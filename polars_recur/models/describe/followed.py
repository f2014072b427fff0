"""Either table's rows as risk sets of events and of death, group by group."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.clock.axis import Axis
from polars_recur.design.spells import Spells, axis_of, continues, deaths
from polars_recur.design.study import blocks_for_fit
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import RecurError, plural
from polars_recur.models.describe.rows import ByGroup, Reading, group_rows, read_weights
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Numbers
from polars_recur.solvers.instants import Instants
from polars_recur.solvers.mean_count import Curve, Risks
from polars_recur.solvers.variance import Units, UnitSum

MOST_COMPARED = 20
_MOST_JACKKNIFE_CELLS = 2_000_000_000


@dataclass(frozen=True)
class _Runs:
    """Neighbouring rows between which nothing happens or changes, as one."""

    subject: Numbers
    spells: Spells
    weight: Floats  # [rows]
    at_risk: Bools  # [events or deaths, rows]
    count: Floats  # likewise
    times: Floats  # the distinct ones that the result should have


@dataclass(frozen=True)
class ReadBlock:
    units: Units
    axis: Axis
    groups: Mapping[Hashable, _Runs]


@dataclass(frozen=True)
class Placed:
    """One block's rows, among their groups' instants."""

    units: Units
    groups: Mapping[Hashable, Risks]


@dataclass(frozen=True)
class Group:
    label: Hashable
    times: Floats  # [instants]
    curve: Curve
    unweighted: Curve
    start: float
    end: float
    n_subjects: int
    n_units: int


@dataclass(frozen=True)
class Followed:
    blocks: Blocks[Placed]
    groups: list[Group]  # in order
    labels: pl.Series
    axis: Axis
    n_units: int

    @staticmethod
    def of(
        recipe: Recipe, reading: Reading, terminal: str | None, *, aligned: bool = False
    ) -> "Followed":
        """If `aligned`, all groups have the same instants."""
        columns = reading.columns(recipe, terminal)
        if terminal == reading.col:
            raise RecurError(
                option("terminal") + f" must be another column than the events, `{terminal}`; for "
                "the probability of death, read `survival` in the table of any other count"
            )
        read = blocks_for_fit(recipe, columns).map(partial(read_block, reading, terminal)).hold()
        found = read.sum(survey)
        reading.refuse_empty(sum(each.n_counted for each in found.groups.values()))
        labels = reading.labels(recipe, found.groups)
        times = {
            label: each.times if len(each.times) else each.ends[1:]
            for label, each in found.groups.items()
        }
        if aligned and len(times) <= MOST_COMPARED:
            times = dict.fromkeys(times, np.concatenate(list(times.values())))
        instants = {label: Instants.of(each, found.axis.rounding) for label, each in times.items()}
        totals = read.sum(partial(_totals, instants))
        groups = [
            Group(
                label,
                instants[label].times,
                Curve(*totals[label][0]),
                Curve(*totals[label][1]),
                found.groups[label].ends[0],
                found.groups[label].ends[1],
                found.groups[label].n_subjects,
                found.groups[label].units.total(),
            )
            for label in labels
        ]
        blocks = read.map(partial(_placed, instants))
        return Followed(blocks, groups, labels, found.axis, found.units.total())

    def refuse_vast_jackknife(self) -> None:
        n_times = sum(len(group.times) for group in self.groups)
        if self.n_units * n_times > _MOST_JACKKNIFE_CELLS:
            raise RecurError(
                f"a jackknife of {plural(self.n_units, 'unit')} at {n_times:,} times would take "
                "long, and with so many units it equals " + option("se", "robust") + "; use that"
            )


def read_block(reading: Reading, terminal: str | None, block: Block) -> ReadBlock:
    frame = block.frame
    value = values.counts(frame[reading.col])
    observed = counted = value.is_not_null().to_numpy()
    if reading.at_risk is not None:
        counted = observed & (values.binary(frame[reading.at_risk]).fill_null(0) == 1).to_numpy()
    alive = died = np.zeros(len(frame), np.bool_)
    if terminal is not None:
        died = deaths(block, terminal, observed)
        is_known = observed | values.binary(frame[terminal]).is_not_null().to_numpy()
        alive = is_known & (block.timeline.last_before(died) < 0)
    weight = np.ones(len(frame))
    if reading.weights is not None:
        weight = read_weights(frame[reading.weights], pl.Series(counted | alive)).to_numpy()
    at_risk = np.array([counted, alive])
    count = np.array([value.fill_null(0).to_numpy() * counted, died], dtype=np.float64)

    axis, joins, groups = axis_of(block), continues(block), {}
    joins[1:] &= (weight[1:] == weight[:-1]) & (at_risk[:, 1:] == at_risk[:, :-1]).all(0)
    joins[1:] &= ~count[:, :-1].any(0)
    for label, rows in group_rows(reading.strata(frame), counted | alive).items():
        opens = ~joins[rows] | (np.diff(rows, prepend=-2) != 1)
        first, last = rows[opens], rows[np.roll(opens, -1)]
        spells = Spells.of(block, first, last)
        if axis.in_steps:
            times = axis.of_steps(pl.Series(block.timeline.step[rows]).unique().to_numpy())
        else:
            times = np.unique(spells.stop[count[:, last].any(0)])
        subject = block.timeline.subject[last]
        groups[label] = _Runs(
            subject, spells, weight[last], at_risk[:, last], count[:, last], times
        )
    return ReadBlock(block.units, axis, groups)


@dataclass(frozen=True)
class _Extent:
    times: Floats
    ends: Floats  # the first start and the last stop
    n_counted: int
    n_subjects: int
    units: UnitSum[int]

    def __add__(self, other: "_Extent") -> "_Extent":
        return _Extent(
            np.append(self.times, other.times),
            np.array([min(self.ends[0], other.ends[0]), max(self.ends[1], other.ends[1])]),
            self.n_counted + other.n_counted,
            self.n_subjects + other.n_subjects,
            self.units + other.units,
        )


@dataclass(frozen=True)
class _Survey:
    axis: Axis
    units: UnitSum[int]
    groups: ByGroup[_Extent]

    def __add__(self, other: "_Survey") -> "_Survey":
        return _Survey(self.axis, self.units + other.units, self.groups + other.groups)


def survey(read: ReadBlock) -> _Survey:
    groups, is_present = ByGroup[_Extent](), np.zeros(len(read.units.of_subject), np.bool_)
    for label, runs in read.groups.items():
        subjects = runs.subject[np.diff(runs.subject, prepend=-1) != 0]
        is_present[subjects] = True
        ends = np.array([runs.spells.start.min(), runs.spells.stop.max()])
        n_counted = int(runs.at_risk[0].sum())
        groups[label] = _Extent(
            runs.times, ends, n_counted, len(subjects), read.units.count(subjects)
        )
    return _Survey(read.axis, read.units.count(np.flatnonzero(is_present)), groups)


def _risks(runs: _Runs, units: Units, instants: Instants) -> Risks:
    first, last = instants.until(runs.spells.start), instants.until(runs.spells.stop) - 1
    weighted = (runs.weight * runs.at_risk, runs.weight * runs.count)
    return Risks(units.of_subject[runs.subject], first, last, *weighted)[last >= first]


def _placed(instants: Mapping[Hashable, Instants], read: ReadBlock) -> Placed:
    groups = {name: _risks(runs, read.units, instants[name]) for name, runs in read.groups.items()}
    return Placed(read.units, groups)


def _totals(instants: Mapping[Hashable, Instants], read: ReadBlock) -> ByGroup[Floats]:
    """[weighted or not, at risk or count, events or deaths, instants]"""

    def of(runs: _Runs, among: Instants) -> Floats:
        return np.asarray(_risks(runs, read.units, among).totals(len(among))[0])

    totals = ByGroup[Floats]()
    for label, runs in read.groups.items():
        weighted = plain = of(runs, instants[label])
        if (runs.weight != 1).any():
            plain = of(replace(runs, weight=np.ones(len(runs.weight))), instants[label])
        totals[label] = np.array([weighted, plain])
    return totals
