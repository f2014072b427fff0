"""One Newton step without each unit (Mancl and DeRouen, 2001).

Leaving a unit out moves the baseline too, which matters when units are few. So the level of the
baseline is a parameter beside β, and with z = (1, x − m) a unit has

    U = Σ w ∫ z dM            H = Σ w ∫ z z' exp(x'β) dΛ
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.proportional.likelihood import (
    BaselineJumps,
    RiskSets,
)
from polars_recur.solvers.proportional.ranges import SlotSums, pieces
from polars_recur.solvers.proportional.runs import RunBlock, Runs
from polars_recur.solvers.proportional.scores import Centred, SubjectScores, grouped
from polars_recur.solvers.variance import UnitSum, deleted_outer

_CELLS = 4_000_000


@dataclass(frozen=True)
class Shares:
    scores: SubjectScores
    jumps: BaselineJumps
    products: SlotSums  # of the hazard times (1, m)(1, m)'
    dead_products: SlotSums | None
    tied_means: Floats
    bread: Floats

    @staticmethod
    def of(sets: RiskSets, information: Floats) -> "Shares":
        mortality, means = sets.study.mortality, sets.means
        products = (means[:, :, None] * means[:, None]).reshape(len(means), -1)
        products *= sets.hazard[:, None]
        dead = None
        if mortality is not None:
            dead = SlotSums.of(products * mortality.followed[:, None], sets.careful)
        bread = np.pad(information, (1, 0))
        bread[0, 0] = sets.study.event_weight.sum()
        return Shares(
            SubjectScores.of(sets, Centred.of(sets)),
            sets.hazards(),
            SlotSums.of(products, sets.careful),
            dead,
            means[sets.study.ties.slots],
            bread,
        )

    def deleted(self, block: RunBlock) -> UnitSum[Floats]:
        """Σ d d' over units, where d is one Newton step without the unit. The level is first."""
        function = partial(deleted_outer, self.bread)
        sums = (block.units.sum_totals(function, *each) for each in self.by_unit(block))
        return reduce(operator.add, sums)

    def by_unit(self, block: RunBlock) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Some units at a time: their numbers, U and H."""
        units, alive, width = block.units, block.alive, len(self.bread)
        first = np.searchsorted(units.of_subject, np.arange(len(units) + 1))
        scores = grouped(
            self.scores(block), np.arange(block.n_subjects), np.ones(block.n_subjects), first
        )
        rows, place = self.jumps.ties.of_events(alive)
        relief = alive.weighted(alive.rate(self.jumps.beta))[rows] * self.jumps.relief[place]
        centred = alive.x.rows(rows) - self.tied_means[place]
        centred[:, 0] = 1
        events = np.ones((len(alive.events), 1))
        observed = grouped(
            events, alive.events, alive.event_weight, np.searchsorted(alive.subject, first)
        )
        if not len(units):
            yield np.zeros(0, np.int64), np.zeros((0, width)), np.zeros((0, width, width))
        for some in pieces(len(units), 1 + _CELLS // width**2):
            subjects = first[some.start : some.stop + 1]
            shares = self._of(self.products, alive, subjects)
            if block.dead is not None and self.dead_products is not None:
                shares += self._of(self.dead_products, block.dead, subjects)
            bounds = np.searchsorted(alive.subject, subjects)
            within = slice(*np.searchsorted(rows, bounds[[0, -1]]))
            for j in range(width):
                weight = (relief * centred[:, j])[within]
                shares[:, j] -= grouped(centred[within], rows[within], weight, bounds)
            number = np.arange(len(units))[some]
            own = np.hstack([observed[some] - shares[:, 0, :1], scores[some]])
            yield number, own, shares

    def _of(self, products: SlotSums, runs: Runs, subjects: Ints) -> Floats:
        """[groups, 1 + p, 1 + p], for the subjects between each two of `subjects`."""
        bounds = np.searchsorted(runs.subject, subjects)
        rows, bounds = slice(bounds[0], bounds[-1]), bounds - bounds[0]
        x, ranges = runs.x.rows(rows), runs.ranges[rows]
        risk, width = runs.weighted(runs.rate(self.jumps.beta))[rows], x.shape[1]
        moments = replace(products, table=products.table[:, :width]).over(ranges)
        # (x − m)(x − m)' = x (x/2 − m)' + its transpose + m m'
        half, index = x * moments[:, :1] / 2 - moments, np.arange(len(x))
        cross = np.stack([grouped(half, index, risk * x[:, j], bounds) for j in range(width)], 1)
        squares = products.over_groups(ranges, risk, bounds).reshape(-1, width, width)
        shares = np.asarray(cross + cross.swapaxes(1, 2) + squares)
        with_level = x * moments[:, :1] - moments
        with_level[:, 0] = moments[:, 0]
        shares[:, 0] = shares[:, :, 0] = grouped(with_level, index, risk, bounds)
        return shares
