"""Marginal rates: the subjects' mean fitted rate, had each had one value of a covariate.

A subject counts once, with its rate averaged over its own time at risk.
"""

import operator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from polars_recur.design.pooled import Cases, Coder, PooledBlock
from polars_recur.models.marginal.settings import Settings
from polars_recur.models.marginal.table import MarginalMeans
from polars_recur.models.negative_binomial.model import FrailtyModel, time_shares, unit_totals
from polars_recur.solvers import variance
from polars_recur.solvers.arrays import Floats, Sums
from polars_recur.solvers.negative_binomial.search import FrailtySolution


def marginal_rates(model: FrailtyModel, settings: Settings, se: str, unit: float) -> MarginalMeans:
    """`unit` is the length of 1 on the table's scale of time, in the unit wanted."""
    solution, n_units = model.solution, model.study.tally.n_units
    rates = _Rates(model.design.coder, solution, settings)
    sums = model.runs.sum(rates.sums)
    means, slopes = sums.rates / sums.weight, sums.slopes / sums.weight
    # The limit of an infinite coefficient is a rate of 0, or else one that is not identified.
    is_limit = solution.is_infinite(slopes / means[:, None])
    vanishes = means < 1e-6 * model.extent.events / model.extent.time
    estimate = np.where(is_limit, np.where(vanishes, 0.0, np.nan), means)
    covariance = np.full((len(means),) * 2, np.nan)
    if solution.converged and n_units > 1:
        spread = variance.MeanSpread(model.information, slopes @ solution.finite, sums.weight)
        squares = model.runs.sum(partial(rates.squares, spread, means, se == "jackknife")).total()
        covariance = variance.from_squares(se, squares, n_units)
        covariance[is_limit] = covariance[:, is_limit] = np.nan
    return MarginalMeans(estimate / unit, covariance / unit**2)


@dataclass(frozen=True)
class _RateSums(Sums):
    rates: Floats  # [values]
    slopes: Floats  # [values, columns]
    weight: float


@dataclass(frozen=True, eq=False)
class _Rates:
    coder: Coder
    solution: FrailtySolution
    settings: Settings

    def of_rows(self, cases: Cases) -> tuple[Floats, Floats]:
        """The rates [values, rows], each times the row's share, and the slopes of their sums."""
        share, point = time_shares(cases), self.solution.point
        rates = np.zeros((len(self.settings), len(share)))
        slopes = np.zeros((len(self.settings), len(point)))
        for index, frame in enumerate(self.settings.frames(cases.block.frame)):
            for rows, x in self.coder.matrices(frame):
                rates[index, rows] = share[rows] * np.exp(point @ x)
                slopes[index] += x @ rates[index, rows]
        return rates, slopes

    def sums(self, cases: Cases) -> _RateSums:
        rates, slopes = self.of_rows(cases)
        return _RateSums(rates.sum(1), slopes, float(time_shares(cases).sum()))

    def squares(
        self, spread: variance.MeanSpread, means: Floats, deleted: bool, cases: Cases
    ) -> variance.UnitSum[Floats]:
        units, share = cases.block.units, time_shares(cases)
        departures = (self.of_rows(cases)[0] - np.outer(means, share)) / spread.weight
        own = units.totals(cases.block.timeline.subject, [share, *departures])
        block = PooledBlock.of(self.coder, cases)
        return reduce(
            operator.add,
            (
                units.sum_totals(spread.squares, unit, own[unit, 0], own[unit, 1:], *totals)
                for unit, totals in block.by_unit(partial(unit_totals, self.solution, deleted))
            ),
        )
