"""Maximise the likelihood with the unknown covariates integrated out, given their growth model.

The two models' scores are stacked for the errors. With A the information of β, C the derivative of
its score by the growth parameters and V their covariance, the model's own covariance is
A⁻¹ + A⁻¹ C V C′ A⁻¹ (Murphy and Topel, 1985), as the scores of outcomes given covariates are
uncorrelated with those of the covariates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.interval.likelihood import EventWindows, WindowLikelihood, WindowPosterior
from polars_recur.solvers.interval.mixed import FittedGrowth, Growth, GrowthAt, Predictive
from polars_recur.solvers.interval.quadrature import Integral, UncertainVisits, line_nodes
from polars_recur.solvers.interval.search import CurvedPeak, IntervalSolution, WindowClimb
from polars_recur.solvers.newton import Curvature, maximise
from polars_recur.solvers.parts import Parts
from polars_recur.solvers.unit_scores import UnitScores, by_unit, slopes
from polars_recur.solvers.variance import outer, sandwich

_NODES_AT_ONCE = 10_000  # visits times the nodes of a line


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The visits at risk whose part of the likelihood involves an unknown covariate."""

    rows: Ints  # among those at risk
    growth_rows: Ints  # the same, among the growth model's
    effects: Floats  # [covariates, columns, visits], what 1 of each adds to the design
    growth: Growth
    fitted: FittedGrowth


class IntegratedLikelihood:
    def __init__(self, plain: WindowLikelihood, unknowns: Unknowns, mixing: Floats) -> None:
        """`plain` has the covariates at their predictive means, in columns changed by `mixing`."""
        rows, windows, self.units = unknowns.rows, plain.windows, plain.units
        self._unknowns = unknowns
        self._given = self._growth_at().predictive(unknowns.growth_rows)
        self._is_certain: Bools = np.ones(plain.design.shape[1], np.bool_)
        self._is_certain[rows] = False
        kept = self._is_certain[windows.rows]
        places = (np.cumsum(self._is_certain) - 1)[windows.rows[kept]]
        certain = EventWindows(places, windows.timeline[kept])
        self._certain = WindowLikelihood(
            plain.design[:, self._is_certain], certain, plain.subject[self._is_certain], plain.units
        )

        effects = mixing @ unknowns.effects
        design = plain.design[:, rows] - np.einsum("kpn,nk->pn", effects, self._given.mean)
        timeline = Timeline(unknowns.growth.subject[unknowns.growth_rows], rows)
        in_window = np.isin(rows, windows.rows)
        size = _NODES_AT_ONCE // len(line_nodes(self._given.lines.shape[2])[1])
        cuts = [*np.unique(timeline.first_row[::size]).tolist(), len(rows)]
        self._parts = [
            UncertainVisits(
                part, timeline[np.r_[part]], in_window[part], design[:, part], effects[..., part]
            )
            for part in (slice(*cut) for cut in pairwise(cuts))
        ]

    def observed(self, point: Floats) -> Curvature:
        with np.errstate(all="ignore"):  # the line search backs away from an overflow
            parts = (each.curvature() for each in self._integrals(point, self._given))
            return sum(parts, self._certain.observed(point))

    def expect(self, point: Floats) -> WindowPosterior:
        certain, chances = self._certain.expect(point), np.empty((3, len(self._is_certain)))
        chances[:, self._is_certain] = certain.hazard, certain.event, certain.at_risk
        loglik = certain.loglik
        for part, integral in zip(self._parts, self._integrals(point, self._given), strict=True):
            chances[:, self._unknowns.rows[part.places]] = integral.chances()
            loglik += integral.loglik
        return WindowPosterior(loglik, *chances)

    def by_growth(self, point: Floats) -> Floats:
        """C: [columns, growth axes]"""

        def gradient(shift: Floats) -> Floats:
            given = self._growth_at(shift).predictive(self._unknowns.growth_rows)
            sums = (each.scores.sum(1) for each in self._integrals(point, given))
            return sum(sums, np.zeros(len(point)))

        return slopes(gradient, len(self._unknowns.fitted.information), rough=True)

    def growth_products(self) -> Floats:
        """Σ over subjects of the growth model's score times itself."""
        return outer(self._growth_at().scores() @ self._unknowns.fitted.axes)

    def stacked_scores(self, peak: CurvedPeak, shift: Floats) -> Floats:
        """[units, curved axes + growth axes]"""
        own, of_growth = np.split(shift, [len(peak.information)])
        point, at = peak.point + peak.axes @ own, self._growth_at(of_growth)
        scores = self._certain.scores(point)
        integrals = self._integrals(point, at.predictive(self._unknowns.growth_rows))
        for part, integral in zip(self._parts, integrals, strict=True):
            scores[part.timeline.subject[part.timeline.is_first]] += integral.scores.T
        both = np.hstack([scores @ peak.axes, at.scores() @ self._unknowns.fitted.axes])
        return by_unit(self.units.of_subject, both.T, len(self.units))

    def _growth_at(self, shift: Floats | None = None) -> GrowthAt:
        return self._unknowns.fitted.at(self._unknowns.growth, shift)

    def _integrals(self, point: Floats, given: Predictive) -> Iterator[Integral]:
        return (Integral(part, given, point) for part in self._parts)


def solve(
    parts: Parts[IntegratedLikelihood], first: WindowClimb, growth: FittedGrowth, most: int
) -> IntervalSolution:
    """It starts from the `first` climb, which had the covariates at their predictive means."""
    objective = first.columns.objective(parts, IntegratedLikelihood.observed)
    top = maximise(objective, first.top.point, max_iterations=most)
    top = replace(top, iterations=first.top.iterations + top.iterations)
    by_growth = parts.sum(partial(IntegratedLikelihood.by_growth, point=top.point))
    solution = replace(first, top=top).solution(partial(_covariance, parts, growth, by_growth))
    return replace(solution, converged=solution.converged and growth.converged)


def _covariance(
    parts: Parts[IntegratedLikelihood],
    growth: FittedGrowth,
    by_growth: Floats,
    peak: CurvedPeak,
    se: str,
    n_units: int,
) -> Floats:
    size, cross = len(peak.information), peak.axes.T @ by_growth
    if se == "model":
        # The growth model's part is a sandwich, since covariates need not be normal.
        moves = sandwich(
            cross / growth.information, parts.sum(IntegratedLikelihood.growth_products)
        )
        inverse = np.diag(1 / peak.information)
        return sandwich(peak.to_terms, inverse + sandwich(inverse, moves))
    information = np.diag(np.append(peak.information, growth.information))
    information[:size, size:] = -cross
    penalty = np.pad(peak.penalty, (0, len(growth.information)))
    to_terms = np.pad(peak.to_terms, [(0, 0), (0, len(growth.information))])
    scores = UnitScores(parts, partial(_scores, peak), information, n_units, penalty)
    return scores.covariance(se, to_terms)


def _scores(peak: CurvedPeak, part: IntegratedLikelihood, shift: Floats) -> Floats:
    return part.stacked_scores(peak, shift)
