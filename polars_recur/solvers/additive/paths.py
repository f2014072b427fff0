"""The total, direct and indirect effects of fixed terms."""

import numpy as np

from polars_recur.solvers.additive.errors import Scorer
from polars_recur.solvers.additive.least_squares import DaySums, Solution
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.basis import Basis
from polars_recur.solvers.daily.tiles import Tiles

EFFECTS = ("total", "direct", "indirect")


def direct_influence(solution: Solution, basis: Basis) -> Floats:
    """Like `Solution.influence`, with the dynamic terms left as they are and so held fixed."""
    return basis.uncentred(solution.inverse) * ~solution.aliased[..., None]


def increments(solution: Solution, direct: Floats, sums: DaySums) -> Floats:
    """[days, terms, effects]"""
    return _effects(solution.increments, (direct @ sums.moments[:, :-1, -1:])[..., 0])


def sandwich_sums(tiles: Tiles, solution: Solution, direct: Floats) -> Floats:
    """[days, terms, effects]: each day's change in the robust variance."""
    changes = np.zeros((*solution.increments.shape, len(EFFECTS)))
    totals = np.zeros((tiles.layout.n_subjects, *changes.shape[1:]))
    for scored in Scorer(solution, conditional=False).each(tiles):
        tile = scored.tile
        direct_scores = direct[tile.days] @ tile.x * scored.residuals[:, 1:]
        tile.add_to_sandwich(changes, _effects(scored.scores(), direct_scores), totals)
    return changes


def _effects(total: Floats, direct: Floats) -> Floats:
    return np.stack([total, direct, total - direct], axis=2)
