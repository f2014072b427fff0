"""Censoring weights for the dead (Ghosh and Lin, 2002).

Someone who dies at D stays in the risk set with weight G(t−) / G(D−), the chance of still being
followed had they lived. G is the Kaplan–Meier estimate for censoring. At one instant events come
first, then deaths, then censoring. Estimating G adds ∫ q(u) / Y(u) dMᶜ(u) to a subject's score,
where Y counts those followed, Mᶜ is the subject's censoring martingale, and q(u) is what those
dead by u take from the total score after u.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from polars_recur.solvers.arrays import Floats, Numbers
from polars_recur.solvers.proportional.ranges import adder
from polars_recur.solvers.proportional.runs import Exits, RunBlock


@dataclass(frozen=True)
class Censoring:
    followed: Floats  # [instants]: the weight that could be censored; infinite if it all is
    hazard: Floats  # [instants]
    remaining: Floats  # [instants]: G just before

    @staticmethod
    def of(exits: Iterable[Exits], n_instants: int) -> "Censoring":
        changes, censored = np.zeros((2, n_instants + 1))
        for each in exits:
            np.add.at(changes, each.enter, each.weight)
            np.subtract.at(changes, each.leave - each.died, each.weight)
            np.add.at(censored, each.leave - 1, each.weight * ~each.died)
        followed, censored = changes.cumsum()[:-1], censored[:-1]
        # If everyone is censored, G would be 0 for any who enter later.
        followed[(censored == 0) | (censored > followed * (1 - 1e-9))] = np.inf
        hazard = censored / followed
        return Censoring(followed, hazard, np.append(1.0, np.cumprod(1 - hazard)[:-1]))

    def weigh_dead(self, block: RunBlock) -> RunBlock:
        """Divide their weights by G(D−). The other factor belongs to the slots."""
        assert block.dead is not None
        assert block.exits is not None
        weight = block.dead.weighted(1 / self.remaining[block.exits.leave[block.exits.died] - 1])
        return replace(block, dead=replace(block.dead, weight=weight))

    def correction(
        self, death: Numbers, of_dead: Floats, instant: Numbers, of_slots: Floats
    ) -> "Correction":
        """From what the dead take from the score: in all by `death`, and slot by slot."""
        n_instants = len(self.hazard)
        taken = _by(death, of_dead, n_instants) - _by(instant, of_slots, n_instants)
        jump = taken.cumsum(0) / self.followed[:, None]
        drift = np.vstack([np.zeros(jump.shape[1]), (jump * self.hazard[:, None]).cumsum(0)])
        return Correction(jump, drift)


def _by(index: Numbers, values: Floats, size: int) -> Floats:
    return np.asarray(adder(np.ones(len(index)), index, np.arange(len(index) + 1), size).T @ values)


@dataclass(frozen=True)
class Correction:
    jump: Floats  # [instants, columns]: q / Y
    drift: Floats  # [1 + instants, columns]: its integral by the hazard of censoring

    def of(self, exits: Exits) -> Floats:
        """[subjects, columns]"""
        expected = self.drift[exits.leave - exits.died] - self.drift[exits.enter]
        observed = self.jump[exits.leave - 1] * ~exits.died[:, None]
        return np.asarray(exits.weight[:, None] * (observed - expected))
