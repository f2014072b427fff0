"""A last run of unobserved visits, which is either all missed or a dropout at its first visit.

The likelihood of its stretch is the sum of the two, L = A + B. With w = A / L and scores a and b,
the score is w a + (1 − w) b, and not knowing which costs w (1 − w) (a − b)(a − b)′ of information
(Louis, 1982).
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.newton import Curvature, Slope
from polars_recur.solvers.transition.gaps import GapPosterior, Gaps
from polars_recur.solvers.transition.logit import Counted
from polars_recur.solvers.transition.series import DROPOUT, ParameterLayout, VisitSeries


class LastRuns:
    """Some stretches, longest first, each of which has an undecided visit."""

    def __init__(
        self, series: VisitSeries, layout: ParameterLayout, starts: Ints, lengths: Ints
    ) -> None:
        undecided = np.flatnonzero(series.undecided)
        self.firsts = undecided[np.searchsorted(undecided, starts)]
        shorter = self.firsts - starts + 1
        self._order = np.argsort(-shorter, kind="stable")
        self._weight = series.weight[starts]
        left = replace(series, status=np.where(series.undecided, DROPOUT, series.status))
        self._missed = Gaps(series, layout, starts, lengths)
        self._dropped = Gaps(left, layout, starts[self._order], shorter[self._order])

    def dropout_chances(self, parameters: Floats) -> Floats:
        """For each of `firsts`."""
        return expit(self._posteriors(parameters)[2])  # type: ignore[no-any-return]

    def expected(self, parameters: Floats) -> list[Counted]:
        missed, dropped, log_odds = self._posteriors(parameters)
        return [
            *self._missed.counted(missed, expit(-log_odds)),
            *self._dropped.counted(dropped, expit(log_odds)[self._order]),
        ]

    def curvature(self, parameters: Floats) -> Curvature:
        missed, dropped, log_odds = self._posteriors(parameters)
        stays, leaves = expit(-log_odds), expit(log_odds)
        one, apart = self._missed.weighted(missed, stays)
        other, scores = self._dropped.weighted(dropped, leaves[self._order])
        apart[:, self._order] -= scores
        doubt = self._weight * stays * leaves
        return Curvature(
            np.asarray(self._weight @ (missed.logliks + np.logaddexp(0, log_odds))),
            one.gradient + other.gradient,
            one.information + other.information - (apart * doubt) @ apart.T,
        )

    def slope(self, parameters: Floats) -> Slope:
        missed, dropped, log_odds = self._posteriors(parameters)
        one = self._missed.weighted_slope(missed, expit(-log_odds))
        other = self._dropped.weighted_slope(dropped, expit(log_odds)[self._order])
        value = self._weight @ (missed.logliks + np.logaddexp(0, log_odds))
        return Slope(float(value), one.gradient + other.gradient)

    def _posteriors(self, parameters: Floats) -> tuple[GapPosterior, GapPosterior, Floats]:
        """Given each of the two, and the log odds of dropout."""
        missed, dropped = self._missed.posterior(parameters), self._dropped.posterior(parameters)
        log_odds = -missed.logliks
        log_odds[self._order] += dropped.logliks
        return missed, dropped, log_odds
