"""From a series of visits to estimates, their covariance, and what the data leave open."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.parts import Parts
from polars_recur.solvers.transition.likelihood import ChainLikelihood
from polars_recur.solvers.transition.search import (
    FLAT,
    Peak,
    approach,
    climb,
    directions,
    near_peak,
)
from polars_recur.solvers.transition.series import MOVES, ParameterLayout, VisitSeries
from polars_recur.solvers.unit_scores import UnitScores
from polars_recur.solvers.whitening import Whitening

_UNMOVED = 1e-10  # a term with less than this share of itself in flat directions is identified


@dataclass(frozen=True)
class TermEstimates:
    """In the terms' own units. What is aliased or lies along a flat direction is NaN."""

    estimate: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class ChainProblem:
    chains: Parts[ChainLikelihood]  # with whitened covariates
    layout: ParameterLayout
    to_terms: Floats  # [p, p]
    aliased: Bools  # [p]
    max_iterations: int

    @staticmethod
    def of(
        series: Parts[VisitSeries],
        layout: ParameterLayout,
        event: Whitening,
        by_origin: Mapping[int, Whitening],
        max_iterations: int,
    ) -> "ChainProblem":
        to_terms, aliased = np.eye(layout.size), np.zeros(layout.size, np.bool_)
        for model, slots in layout.slots.items():
            whitening = by_origin[MOVES[model][0]] if model in MOVES else event
            covariates = slots[: len(whitening.aliased)]
            to_terms[np.ix_(covariates, covariates)] = whitening.to_terms
            aliased[covariates] = whitening.aliased
        return ChainProblem(_chains(series, layout), layout, to_terms, aliased, max_iterations)

    @cached_property
    def ignorable(self) -> Peak:
        """The fit with every η at 0."""
        free = self.free(self.layout.etas)
        return self._climb(approach(self.chains, np.zeros(self.layout.size), free), free)

    def _climb(self, start: Floats, free: Bools) -> Peak:
        return climb(self.chains, start, free, list(self.layout.etas.values()), self.max_iterations)

    def free(self, fixed: Mapping[str, float]) -> Bools:
        free = ~self.aliased
        free[[slot for move, slot in self.layout.etas.items() if move in fixed]] = False
        return free

    def solve(self, fixed: Mapping[str, float], start: Floats | None = None) -> Peak:
        """The maximum near `start`, or near the ignorable fit, with these η held."""
        point = (self.ignorable.point if start is None else start).copy()
        for move, slot in self.layout.etas.items():
            point[slot] = fixed.get(move, point[slot])
        return self._climb(point, self.free(fixed))

    def replicate(
        self, fixed: Mapping[str, float], peak: Peak, drawn: Parts[VisitSeries]
    ) -> Floats:
        """The estimates from one bootstrap sample of units; all NaN if it does not converge."""
        sample = replace(self, chains=_chains(drawn, self.layout))
        # A start at the limit of a flat direction would stay there, whatever the sample says.
        is_regular = directions(peak.at.information, peak.free)[0][0] > FLAT
        again = sample.solve(fixed, near_peak(sample.chains, peak) if is_regular else None)
        return np.where(again.converged, sample.estimates(again).estimate, np.nan)

    def estimates(self, peak: Peak) -> TermEstimates:
        values, vectors = directions(peak.at.information, peak.free)
        loadings, curved = self.to_terms @ vectors, values > FLAT
        squares = loadings**2
        flat = squares[:, np.abs(values) <= FLAT].sum(1) > _UNMOVED * squares.sum(1)
        known = ~self.aliased & ~flat
        covariance = (loadings[:, curved] / values[curved]) @ loadings[:, curved].T
        # Away from a maximum the curvature is no measure of precision.
        usable = np.outer(known, known) & peak.converged
        return TermEstimates(
            np.where(known, self.to_terms @ peak.point, np.nan),
            np.where(usable, covariance, np.nan),
        )

    def expected_dropouts(self, peak: Peak) -> float:
        return self.chains.sum(partial(_dropouts, peak.point))

    def covariance(self, peak: Peak, se: str, n_units: int) -> Floats:
        """`se` is "model", "robust" or "jackknife". What has no variance in the first has none."""
        of_model = self.estimates(peak).covariance
        values, vectors = directions(peak.at.information, peak.free)
        if se == "model" or not peak.converged or not (curved := values > FLAT).any():
            return of_model
        axes = vectors[:, curved]
        scores = UnitScores(
            self.chains, partial(_scores, peak.point, axes), np.diag(values[curved]), n_units
        )
        by_unit = scores.covariance(se, self.to_terms @ axes)
        return np.where(np.isnan(of_model), np.nan, by_unit)


def _chains(series: Parts[VisitSeries], layout: ParameterLayout) -> Parts[ChainLikelihood]:
    return series.map(partial(ChainLikelihood, layout=layout)).hold()


def _dropouts(point: Floats, chain: ChainLikelihood) -> float:
    return float(chain.dropout_chances(point).sum())


def _scores(point: Floats, axes: Floats, chain: ChainLikelihood, shift: Floats) -> Floats:
    return chain.unit_scores(point + axes @ shift) @ axes
