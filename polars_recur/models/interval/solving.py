"""From the pooled visits to the solver, and from its solution to each visit's posterior."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.errors import RecurError
from polars_recur.models.interval.pooled import AtRisk, PooledVisits
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.interval import integrated, search
from polars_recur.solvers.interval.integrated import IntegratedLikelihood
from polars_recur.solvers.interval.likelihood import WindowLikelihood, WindowPosterior
from polars_recur.solvers.interval.search import IntervalSolution, Orthonormal, WindowClimb
from polars_recur.solvers.whitening import Moments


@dataclass(frozen=True, eq=False)
class LikelihoodMaker:
    coding: Coding
    columns: Orthonormal

    def plain(self, piece: AtRisk) -> WindowLikelihood:
        timeline, design = piece.block.timeline, self.coding.matrix(piece.block.frame).T
        units = piece.block.units.among(timeline.subject[timeline.is_first])
        subject = np.cumsum(timeline.is_first, dtype=np.int32) - 1
        return WindowLikelihood(self.columns(design), piece.windows, subject, units)

    def integrated(self, piece: AtRisk) -> IntegratedLikelihood:
        assert piece.unknowns is not None
        return IntegratedLikelihood(self.plain(piece), piece.unknowns, self.columns.mixing)


@dataclass(frozen=True, eq=False)
class Posterior:
    maker: LikelihoodMaker
    point: Floats

    def __call__(self, piece: AtRisk) -> WindowPosterior:
        make = self.maker.plain if piece.unknowns is None else self.maker.integrated
        return make(piece).expect(self.point)

    def by_step(self, piece: AtRisk) -> pl.DataFrame:
        """The expected `at_risk`, `events` and `fitted` events, and the visits `attended`."""
        found = self(piece)
        table = pl.DataFrame(
            {
                "step": piece.block.timeline.step.astype(np.int64),
                "at_risk": found.at_risk,
                "events": found.event,
                "fitted": found.at_risk * found.hazard,
                "attended": piece.attended.astype(np.int64),
            }
        )
        return table.group_by("step").sum()

    def of_events(self, piece: AtRisk) -> pl.DataFrame:
        rows, keys = piece.windows.rows, piece.block.keys
        probability = pl.Series("probability", self(piece).event[rows])
        return piece.block.frame[[*keys.id, keys.time]][rows].hstack([probability])


def solve(pooled: PooledVisits, ridge: float, most: int) -> tuple[IntervalSolution, Posterior]:
    """In at `most` so many iterations."""
    coding, n_events = pooled.coding, pooled.followed.n_events
    moments = pooled.pieces.sum(partial(_moments, coding))
    if not (moments.mean.any() or moments.products.any()):
        raise RecurError(f"every term of {coding.formula.text!r} is 0; add an intercept")
    maker = LikelihoodMaker(coding, Orthonormal.of(moments, coding.constant, ridge))
    plain = pooled.pieces.map(maker.plain).hold()
    if pooled.growth is None:
        solution = search.solve(plain, maker.columns, n_events, most)
    else:
        first = WindowClimb.of(plain, maker.columns, n_events, most)
        parts = pooled.pieces.map(maker.integrated).hold()
        solution = integrated.solve(parts, first, pooled.growth, most)
    return solution, Posterior(maker, solution.peak.point)


def _moments(coding: Coding, piece: AtRisk) -> Moments:
    return Moments.of(coding.matrix(piece.block.frame).T)
