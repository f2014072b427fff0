"""Which of a day's logistic coefficients are finite, and their variances.

A day is separated if some b has (2y − 1) · x'b ≥ 0 on every row, and > 0 on some (Albert and
Anderson, 1984). A coefficient is finite if no such direction moves it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polars_recur.solvers.additive.least_squares import DaySums
from polars_recur.solvers.arrays import Bools, Floats, Sums
from polars_recur.solvers.basis import Basis, Factored, Sweep
from polars_recur.solvers.daily.day_model import LogisticDayModel
from polars_recur.solvers.daily.tiles import AddUp, Tiles
from polars_recur.solvers.logistic.likelihood import SEPARATED
from polars_recur.solvers.variance import sandwich

# A coefficient is finite when its cosine with every direction of separation is below this.
_ORTHOGONAL = 1e-6


@dataclass(frozen=True)
class Limit:
    """A day's fit with its separated rows at chance 0 or 1."""

    model: LogisticDayModel
    finite: Bools  # [days, terms]
    estimate: Floats  # [days, terms], meaningful where finite
    variance: Floats  # likewise
    loglik: float

    def with_errors_of(self, penalised: "Limit", basis: Basis) -> "Limit":
        """Firth's fit: only its refitted intercept can be infinite."""
        finite = penalised.finite.copy()
        finite[:, basis.constant] &= self.finite[:, basis.constant]
        return replace(self, finite=finite, variance=penalised.variance)


@dataclass(frozen=True)
class InformationSums(Sums):
    information: Floats  # [days, columns, columns]
    meat: Floats  # likewise, with squared weights
    loglik: float


def information_sums(tiles: Tiles, model: LogisticDayModel) -> InformationSums:
    information, meat = np.zeros((2, *model.inverse.shape))
    loglik = 0.0
    for tile in tiles.on_days(model.fitted):
        chance = model.chance(tile)
        loglik += np.vdot(tile.weight, np.log(np.abs(1 - tile.y - chance) + (tile.weight == 0)))
        spread = tile.weight * model.slope(chance)
        information[tile.days] += (gram := tile.gram(spread))
        meat[tile.days] += tile.gram(spread * tile.weight) if tiles.is_weighted else gram
    return InformationSums(information, meat, float(loglik))


def limiting_model(point: Floats, days: Bools, counts: DaySums) -> LogisticDayModel:
    """Its chances are ready; its `inverse` is still zero."""
    certain = SEPARATED * counts.n_rarer.astype(np.float64)
    return LogisticDayModel(days, point * days[:, None], np.zeros_like(counts.gram), certain)


def limit(
    add_up: AddUp, point: Floats, days: Bools, counts: DaySums, factored: Factored, basis: Basis
) -> Limit:
    gram, model = counts.gram, limiting_model(point, days, counts)
    sums = add_up(partial(information_sums, model=model))
    columns = [*basis.fixed_columns, *basis.dynamic_columns]
    sweep = Sweep.start(sums.information).over(columns, basis.floor(sums.information))
    inverse = sweep.inverse()
    # The rows that are left say nothing along these directions, so the likelihood is flat there.
    flat = sweep.residualiser(range(len(columns))) * ~sweep.swept.T[:, None]
    to_terms = factored.to_terms
    flat_size = np.einsum("tjk,tjk->tk", flat, gram @ flat)
    term_size = np.vecdot(to_terms @ factored.full.inverse(), to_terms)
    moves = (to_terms @ flat) ** 2 > _ORTHOGONAL**2 * term_size[..., None] * flat_size[:, None]
    return Limit(
        model=replace(model, inverse=inverse),
        finite=~moves.any(2) & days[:, None],
        estimate=(to_terms @ point[..., None])[..., 0],
        variance=np.diagonal(sandwich(to_terms @ inverse, sums.meat), axis1=1, axis2=2),
        loglik=sums.loglik,
    )
