"""What a fit says of the visits that were not observed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.models.transition.account import ChosenVisits
from polars_recur.models.transition.prepare import SeriesMaker
from polars_recur.models.transition.visits import STATUSES
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.transition.likelihood import ChainLikelihood
from polars_recur.solvers.transition.series import DROPOUT, OBSERVED, ParameterLayout


@dataclass(frozen=True, eq=False)
class Posterior:
    """Tables for some subjects. A probability is null where the visit was left out."""

    maker: SeriesMaker
    layout: ParameterLayout
    point: Floats

    def of_events(self, chosen: ChosenVisits) -> pl.DataFrame:
        """The id, the time, `status` and `probability` of each unobserved visit."""
        visits, rows = chosen.visits, (chosen.visits.status != OBSERVED) & ~chosen.visits.beyond
        status = pl.Series("status", list(STATUSES)).gather(visits.status[rows])
        chances = self._chances(ChainLikelihood.event_chances, chosen)
        return _keys(chosen).filter(rows).with_columns(status, chances.filter(rows))

    def of_dropouts(self, chosen: ChosenVisits) -> pl.DataFrame:
        chances = self._chances(ChainLikelihood.dropout_chances, chosen)
        return _keys(chosen).with_columns(chances).filter(chosen.visits.status == DROPOUT)

    def by_time(self, chosen: ChosenVisits) -> pl.DataFrame:
        """`time`, `seen`, and the number `n` of such visits with their expected `events`."""
        visits, seen = chosen.visits, chosen.visits.status == OBSERVED
        chances = self._chances(ChainLikelihood.event_chances, chosen).to_numpy()
        events = pl.Series(np.where(seen, visits.outcome, chances), nan_to_null=True)
        table = pl.DataFrame({"time": _keys(chosen)[:, -1], "seen": seen, "events": events})
        listed = table.filter(~visits.beyond).drop_nulls()
        return listed.group_by("time", "seen").agg(pl.sum("events"), n=pl.len().cast(pl.Int64))

    def _chances(self, of_visits: Callable[..., Floats], chosen: ChosenVisits) -> pl.Series:
        chances = np.full(len(chosen.used), np.nan)
        if chosen.has_any():
            chain = ChainLikelihood(self.maker(chosen), self.layout)
            chances[chosen.used] = of_visits(chain, self.point)
        return pl.Series("probability", chances, nan_to_null=True)


def _keys(chosen: ChosenVisits) -> pl.DataFrame:
    block = chosen.visits.block
    return block.frame[[*block.keys.id, block.keys.time]]
