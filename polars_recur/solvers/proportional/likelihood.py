"""The partial likelihood of Andersen and Gill (1982), with no loop over risk sets.

With r = w · exp(x'β), S0 and S1 the sums of r and r · x over those at risk in a slot, d its
weighted events, m = S1 / S0, and e = r · Σ d / S0 a run's expected events:

    score = Σ w · y · x − Σ e · x            information = Σ e · x x' − Σ d · m m'

Efron's (1977) method takes the j-th of n tied events with j/n of their own r gone from the sums.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers, Sums
from polars_recur.solvers.newton import Curvature
from polars_recur.solvers.proportional.censoring import Censoring
from polars_recur.solvers.proportional.covariates import gram
from polars_recur.solvers.proportional.ranges import (
    SlotSums,
    accumulate,
    adder,
    careful_cover,
    pieces,
)
from polars_recur.solvers.proportional.runs import RunBlock, RunBlocks, Runs

# Expected and observed events have the same total, unless the running sums have cancelled.
_BALANCED = 1e-12
# That misses slots of little weight, so S0 must also be above this share of any summed before it.
_LEAST_SHARE = 1e-8


@dataclass(frozen=True)
class TiedSlots:
    """The slots that Efron's method treats apart."""

    slots: Ints
    place: Numbers  # [all slots]: the index among them, or -1

    def of_events(self, runs: Runs) -> tuple[Ints, Numbers]:
        """The runs that end in a tied event, and their places."""
        place = self.place.take(runs.event_slot) if len(self.slots) else runs.event_slot[:0]
        return runs.events[: len(place)][place >= 0], place[place >= 0]


@dataclass(frozen=True)
class Mortality:
    censoring: Censoring
    instant: Numbers  # [slots]

    @property
    def followed(self) -> Floats:
        """[slots]: the factor in the weights of all the dead."""
        return self.censoring.remaining[self.instant]


@dataclass(frozen=True)
class Partial:
    """A study's partial likelihood."""

    blocks: RunBlocks
    n_columns: int
    n_events: Floats  # [slots]
    event_weight: Floats  # [slots]
    ties: TiedSlots
    mortality: Mortality | None

    @staticmethod
    def of(
        blocks: RunBlocks, n_columns: int, n_slots: int, efron: bool, mortality: Mortality | None
    ) -> "Partial":
        n_events, weight = np.zeros(n_slots), np.zeros(n_slots)
        for slot, count, weighted in blocks.each(_events):
            # `at` is ten times slower on the dtype of an array that has been pickled.
            np.add.at(n_events, slot, count.view(np.float64))
            np.add.at(weight, slot, weighted.view(np.float64))
        tied = np.flatnonzero((n_events > 1) & efron)
        place = np.full(n_slots, -1, np.int32)
        place[tied] = np.arange(len(tied))
        weight = n_events if np.array_equal(weight, n_events) else weight
        return Partial(blocks, n_columns, n_events, weight, TiedSlots(tied, place), mortality)

    def evaluate(self, beta: Floats) -> tuple["RiskSets", Curvature, Floats]:
        """Also gives Σ e · x², against which an information is small or not."""
        with np.errstate(all="ignore"):  # a step too far is not finite, and is then shortened
            for careful in (False, True):
                sets = self.risk_sets(beta, careful)
                if not (careful or sets.is_sound()):
                    continue
                sums = self.blocks.sum(partial(_moments, sets.hazards()))
                if abs(sums.score[0]) <= _BALANCED * sums.observed[0]:
                    break
            value = sums.observed[1:] @ beta - sets.log_sums
            information = sums.squares[1:, 1:] - sets.explained()
        at = Curvature(np.asarray(value), sums.score[1:], information)
        return sets, at, np.diag(sums.squares)[1:]

    def weighed(self, sets: "RiskSets", by: Floats) -> tuple[Floats, Floats]:
        """The score and the information, with each slot's part multiplied `by` a number."""
        sums = self.blocks.sum(partial(_moments, sets.hazards(by)))
        return sums.score[1:], sums.squares[1:, 1:] - sets.explained(by)

    def risk_sets(self, beta: Floats, careful: bool) -> "RiskSets":
        n_slots, width = len(self.n_events), 1 + self.n_columns
        tables = [np.zeros((1 + n_slots, width)) for _ in range(1 + (self.mortality is not None))]
        own = np.zeros((len(self.ties.slots), width))
        for parts, tied in self.blocks.each(partial(_risks, beta, self.ties, careful)):
            own += tied
            for table, (points, values) in zip(tables, parts, strict=True):
                _add_at(table, points, values)
        if not careful:
            # From the end, where risk sets are mostly smallest.
            for table in tables:
                accumulate(table[::-1])
        return RiskSets.of(self, beta, careful, tables, own)


def _add_at(table: Floats, points: Ints | None, values: Floats) -> None:
    if points is None:
        table += values
        return
    # Seen as single items, rows are copied several times faster.
    row = np.dtype((np.void, table.strides[0]))
    for some in pieces(len(points)):
        sums = table.take(points[some], axis=0)
        sums += values[some]
        table.view(row)[:, 0][points[some]] = sums.view(row)[:, 0]


def _events(block: RunBlock) -> tuple[Numbers, Floats, Floats]:
    return block.alive.event_slot, block.alive.count, block.alive.event_weight


def _risks(
    beta: Floats, ties: TiedSlots, careful: bool, block: RunBlock
) -> tuple[list[tuple[Ints | None, Floats]], Floats]:
    """The changes in S0 and S1, or if `careful` themselves; and the tied events' own sums."""

    def of(runs: Runs, risk: Floats) -> tuple[Ints | None, Floats]:
        if not careful:
            return runs.ranges.points, runs.x.changes(runs.ranges, risk)
        sums = careful_cover(runs.ranges, runs.x.rows(slice(None)) * risk[:, None], len(ties.place))
        return None, np.vstack([np.zeros(sums.shape[1]), sums])

    with np.errstate(all="ignore"):
        alive, dead = block.alive, block.dead
        risk = alive.weighted(alive.rate(beta))
        rows, place = ties.of_events(alive)
        by_place = adder(risk[rows], place, np.arange(len(rows) + 1), len(ties.slots))
        own = by_place.T @ alive.x.rows(rows)
        parts = [] if dead is None else [of(dead, dead.weighted(dead.rate(beta)))]
        return [of(alive, risk), *parts], own


@dataclass(frozen=True)
class TiedSums:
    """What sets a tied slot apart. Arrays are [tied slots] or [tied slots, 1 + p]."""

    relief: Floats  # how much less hazard a run has that ends in one of the events
    relief_moment: Floats  # the same, times the means
    shift: Floats  # the slot's mean by hazard, less its mean by event
    mass: Floats  # stands for d in Σ d · m m' ...
    rest: Floats  # ... to which the squares of these are added


@dataclass(frozen=True)
class RiskSets:
    """The sums over those at risk, at one β."""

    study: Partial
    beta: Floats
    careful: bool
    table: Floats  # [1 + slots, 1 + p]: after one idle row, 1 and the mean covariates
    hazard: Floats  # [slots]: the jumps of the baseline, at the centre of the covariates
    log_sums: float  # Σ d · log S0
    tied: TiedSums
    dead: Floats | None  # [slots, 1 + p]: the part of S0 and S1 that is the dead's

    @staticmethod
    def of(
        study: Partial, beta: Floats, careful: bool, tables: list[Floats], own: Floats
    ) -> "RiskSets":
        sums, dead, slots = tables[0][1:], None, study.ties.slots
        if study.mortality is not None:
            dead = tables[1][1:] * study.mortality.followed[:, None]
            sums += dead
        total = sums[:, 0].copy()
        sums /= total[:, None]
        log_sums = float(study.event_weight @ np.log(total))
        mean, own, weight = sums[slots], own / total[slots, None], study.event_weight[slots]
        log, a0, a1, b0, b1, b2 = _efron(study.n_events[slots], weight, own[:, 0])
        sums[slots] = (b0 * mean - b1 * own) / a0
        tied = TiedSums(
            relief=a1[:, 0] / total[slots],
            relief_moment=(b1 * mean - b2 * own) / total[slots, None],
            shift=sums[slots] - (a0 * mean - a1 * own) / weight[:, None],
            mass=(a0**2 / b0)[:, 0],
            rest=np.sqrt(np.maximum(b2 - b1**2 / b0, 0)) * own,
        )
        hazard = np.divide(study.event_weight, total, out=total)
        hazard[slots] *= a0[:, 0] / weight
        return RiskSets(study, beta, careful, tables[0], hazard, log_sums + log.sum(), tied, dead)

    @property
    def means(self) -> Floats:
        """[slots, 1 + p]"""
        return self.table[1:]

    def is_sound(self) -> bool:
        total = (self.study.event_weight / self.hazard)[::-1]
        return bool((total > _LEAST_SHARE * np.maximum.accumulate(np.abs(total))).all())

    def explained(self, by: Floats | None = None) -> Floats:
        """Σ d · m m'"""
        slots, mass = self.study.ties.slots, self.study.event_weight.copy()
        mass[slots] = self.tied.mass
        mass, of_rest = (mass, np.ones(len(slots))) if by is None else (mass * by, by[slots])
        return (gram(self.means, mass) + gram(self.tied.rest, of_rest))[1:, 1:]

    def hazards(self, by: Floats | None = None) -> "BaselineJumps":
        hazard, ties, mortality = self.hazard, self.study.ties, self.study.mortality
        relief = self.tied.relief
        if by is not None:
            hazard, relief = hazard * by, relief * by[ties.slots]
        dead = None if mortality is None else SlotSums.of(hazard * mortality.followed, self.careful)
        return BaselineJumps(self.beta, SlotSums.of(hazard, self.careful), dead, ties, relief, by)


def _efron(n_events: Floats, weight: Floats, share: Floats) -> list[Floats]:
    """[tied slots, 1] each. With f = j/n and q = 1 / (1 − f · share), weighted sums over j of
    −log q, q, f q, q², f q² and f² q².
    """
    n = n_events.astype(np.int64)
    first = np.cumsum(n) - n
    f = (np.arange(n.sum()) - np.repeat(first, n)) / np.repeat(n, n)
    q = 1 / (1 - f * np.repeat(share, n))
    powers = [(1, 0), (1, 1), (2, 0), (2, 1), (2, 2)]
    sums = [np.add.reduceat(-np.log(q), first)]
    sums += [np.add.reduceat(q**of_q * f**of_f, first) for of_q, of_f in powers]
    return [(each * weight / n)[:, None] for each in sums]


@dataclass(frozen=True)
class BaselineJumps:
    """What gives a run's expected events, each slot's multiplied `by` a number."""

    beta: Floats
    alive: SlotSums
    dead: SlotSums | None
    ties: TiedSlots
    relief: Floats
    by: Floats | None

    def expected(self, runs: Runs) -> Floats:
        """Without their weights."""
        share = self.alive.over(runs.ranges)
        rows, place = self.ties.of_events(runs)
        share[rows] -= self.relief[place]
        share *= runs.rate(self.beta)
        return share

    def expected_of_dead(self, runs: Runs) -> Floats:
        assert self.dead is not None
        return self.dead.over(runs.ranges) * runs.rate(self.beta)


@dataclass(frozen=True)
class _RunMoments(Sums):
    observed: Floats  # [1 + p]: Σ w · y · x
    squares: Floats  # [1 + p, 1 + p]: Σ e · x x'

    @property
    def score(self) -> Floats:
        return np.asarray(self.observed - self.squares[0])


def _moments(jumps: BaselineJumps, block: RunBlock) -> _RunMoments:
    alive, dead = block.alive, block.dead
    with np.errstate(all="ignore"):
        squares = alive.x.gram(alive.weighted(jumps.expected(alive)))
        if dead is not None:
            squares += dead.x.gram(dead.weighted(jumps.expected_of_dead(dead)))
    weight = alive.event_weight * (1 if jumps.by is None else jumps.by[alive.event_slot])
    return _RunMoments(weight @ alive.x.rows(alive.events), squares)
