"""The total, direct and indirect effects of fixed terms (Fosen et al., 2006).

The total effect is the coefficient without the dynamic terms, the direct one is that beside them,
and indirect = total − direct.
"""

import numpy as np

from polars_recur.solvers.additive.least_squares import AdditiveSolution, DaySums
from polars_recur.solvers.additive.scores import BlockScores, Scorer
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.basis import Basis
from polars_recur.solvers.daily.by_unit import RunningSquares
from polars_recur.solvers.daily.tiles import Tiles
from polars_recur.solvers.variance import UnitSum

EFFECTS = ("total", "direct", "indirect")


def direct_influence(solution: AdditiveSolution, basis: Basis) -> Floats:
    """Like `AdditiveSolution.influence`, with the dynamic terms as they are, and so held fixed."""
    return basis.uncentred(solution.inverse) * ~solution.aliased[..., None]


def increments(solution: AdditiveSolution, direct: Floats, sums: DaySums) -> Floats:
    """[days, terms, effects]"""
    return _effects(solution.increments, (direct @ sums.moments[:, :-1, -1:])[..., 0])


def sandwich_sums(tiles: Tiles, scorer: Scorer, direct: Floats) -> UnitSum[Floats]:
    """[days, terms, effects]: each day's change in the variance."""
    squares = RunningSquares(tiles, direct.shape[1], len(EFFECTS))
    for scored in BlockScores(scorer, tiles):
        tile = scored.tile
        direct_scores = direct[tile.days] @ tile.x * scored.residuals[:, -1:]
        squares.add(tile, _effects(scored.scores(), direct_scores))
    return squares.sum()


def _effects(total: Floats, direct: Floats) -> Floats:
    return np.stack([total, direct, total - direct], axis=2)
