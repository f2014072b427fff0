"""The total, direct and indirect effects of fixed terms (Fosen et al., 2006).

The total effect is the coefficient without the dynamic terms, the direct one is that beside them,
and indirect = total − direct.
"""

import numpy as np

from polars_recur.solvers.additive.errors import Scorer
from polars_recur.solvers.additive.least_squares import AdditiveSolution, DaySums
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.basis import Basis
from polars_recur.solvers.daily.tiles import Tiles

EFFECTS = ("total", "direct", "indirect")


def direct_influence(solution: AdditiveSolution, basis: Basis) -> Floats:
    """Like `AdditiveSolution.influence`, with the dynamic terms as they are, and so held fixed."""
    return basis.uncentred(solution.inverse) * ~solution.aliased[..., None]


def increments(solution: AdditiveSolution, direct: Floats, sums: DaySums) -> Floats:
    """[days, terms, effects]"""
    return _effects(solution.increments, (direct @ sums.moments[:, :-1, -1:])[..., 0])


def sandwich_sums(tiles: Tiles, solution: AdditiveSolution, direct: Floats) -> Floats:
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
