"""Precision-weighted averages of the daily logistic coefficients.

A day's own precision is high just when chance gives a small group events, so with rare events
weighting by it is badly biased, as is leaving out the separated days. Here each day's estimate and
precision are those of a Newton iteration from the average itself, and the average is iterated.
Every day keeps its own intercept, so the slopes β are the maximum likelihood fit of

    logit P(y_t = 1 | past) = α_t + X_t β
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import log_expit

from polars_recur.solvers.additive.least_squares import DaySums
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.basis import Basis
from polars_recur.solvers.daily.day_model import LogisticDayModel
from polars_recur.solvers.daily.smoothing import Smoother
from polars_recur.solvers.daily.tiles import AddUp
from polars_recur.solvers.logistic import likelihood as logistic
from polars_recur.solvers.logistic.separation import information_sums, limiting_model
from polars_recur.solvers.newton import Curvature, maximise
from polars_recur.solvers.variance import sandwich

_LOCAL_ITERATIONS = 25
_LOCAL_TOLERANCE = 1e-3  # in standard errors
# A term is infinite if its variance grows to this many times its variance at slopes of zero.
_BLOWN_UP = 1e5
_RIDGE = 1e-10  # of the information at zero; it keeps a blown-up variance finite


@dataclass(frozen=True)
class _Profile:
    """Each day at given slopes and its best intercept."""

    slopes: Floats  # [days, slopes]
    intercept: Floats  # [days]
    point: Floats  # [days, columns]
    at: Curvature  # of the slopes
    for_slopes: Floats  # [days, slopes, columns]: from X'Wε to the slopes' gradient
    for_intercept: Floats  # [days, columns]: from X'Wε to the intercept's error
    mean: Floats  # [days, slopes]: how far a slope pushes the intercept down


@dataclass(frozen=True)
class Average:
    estimate: Floats  # [windows, terms]; NaN where it is infinite
    covariance: Floats  # [windows, terms, terms], likewise, if all rows are independent
    profile: _Profile
    model: LogisticDayModel
    # An average's error comes from its days' parts: the slopes' gradient and the intercept's error.
    to_parts: Floats  # [days, slopes + 1, columns], from X'Wε
    by_parts: Floats  # [windows, terms, slopes + 1]: the error for a unit of each part

    @property
    def variance(self) -> Floats:
        return np.diagonal(self.covariance, axis1=1, axis2=2)


def slope_columns(basis: Basis) -> list[int]:
    return [j for j in range(len(basis.one)) if j not in basis.constant[:1]]


class Averager:
    """Its slopes are the reported coefficients, with the first constant column's taken as 0."""

    def __init__(
        self, add_up: AddUp, sums: DaySums, basis: Basis, residualised: Floats, days: Bools
    ) -> None:
        self._add_up, self._sums, self._basis, self._days = add_up, sums, basis, days
        # A day with a single outcome has an infinite intercept, and says nothing of the slopes.
        self._informative = days & ((logistic.one_sided(sums) == 0) | (not basis.constant))
        self._free = slope_columns(basis)
        self._to_tiles = np.linalg.inv(residualised)[..., self._free]
        self._at_zero = self._profile(np.zeros((len(days), len(self._free))), logistic.crude(sums))

    def overall(self) -> Average:
        profile, scale = self._at_zero, self._sums.mean_weight.mean()

        def objective(slopes: Floats) -> Curvature:
            nonlocal profile
            profile = self._moved(profile, np.broadcast_to(slopes, profile.slopes.shape))
            return Curvature(*(part.sum(0) / scale for part in vars(profile.at).values()))

        converged = True
        if self._free:
            converged = bool(maximise(objective, profile.slopes[0], tolerance=1e-6).converged)
        whole = Smoother.whole(len(self._days))
        return self._average(profile, profile.slopes[:1], whole, np.array([converged]))

    def local(self, overall: Average, window: Smoother) -> Average:
        """The average around each day."""
        profile = overall.profile
        first = window.sum(self._at_zero.at.information)
        events = np.maximum(window.sum(self._sums.moments[:, -1, -1]), 1e-300)
        for _ in range(_LOCAL_ITERATIONS):
            at, slopes = profile.at, profile.slopes
            information = window.sum(at.information)
            working = window.sum(np.matvec(at.information, slopes) + at.gradient)
            move = np.matvec(_inverse(information, first), working - np.matvec(information, slopes))
            size = np.vecdot(move, np.matvec(information, move))
            distance = np.sqrt(np.abs(size) / self._sums.mean_weight.mean())
            if (distance <= _LOCAL_TOLERANCE).all():
                break
            # With no objective to search along, keep the change in the events' log odds near 1.
            damped = move / np.sqrt(np.maximum(size / events, 1))[:, None]
            profile = self._moved(profile, slopes + damped)
        return self._average(profile, profile.slopes, window, distance <= 10 * _LOCAL_TOLERANCE)

    def _moved(self, near: _Profile, slopes: Floats) -> _Profile:
        if np.array_equal(slopes, near.slopes):
            return near
        return self._profile(slopes, near.intercept - np.vecdot(near.mean, slopes - near.slopes))

    def _profile(self, slopes: Floats, intercept: Floats) -> _Profile:
        days, one = self._informative, self._basis.one
        point = np.matvec(self._to_tiles, slopes)
        if self._basis.constant:
            intercept = logistic.intercepts(self._add_up, self._sums, point, intercept, days).point[
                :, 0
            ]
            point = point + intercept[:, None] * one
        at = logistic.on_all_days(
            self._add_up(partial(logistic.curvature, point=point, days=days)), days
        )
        pull = at.information @ one
        level = np.where(pull @ one > 0, pull @ one, np.inf)[:, None]
        mean = np.vecmat(pull, self._to_tiles) / level
        for_slopes = self._to_tiles.swapaxes(1, 2) - mean[..., None] * one
        at = Curvature(
            at.value, np.matvec(for_slopes, at.gradient), sandwich(for_slopes, at.information)
        )
        return _Profile(np.array(slopes), intercept, point, at, for_slopes, one / level, mean)

    def _average(
        self, profile: _Profile, slopes: Floats, window: Smoother, converged: Bools
    ) -> Average:
        one, centre = self._basis.one, self._basis.fixed_centre[:, self._free]
        model = limiting_model(profile.point, self._informative, self._sums)
        meat = self._add_up(partial(information_sums, model=model)).meat
        intercept, share, factor = self._mean_intercept(
            profile.intercept - np.vecdot(centre, profile.slopes), window
        )

        picks = np.eye(len(one))[:, self._free]
        mean = factor[:, None] * window.sum(share[:, None] * (profile.mean + centre))
        to_terms = picks - one[:, None] * mean[:, None]
        first = window.sum(self._at_zero.at.information)
        inverse = _inverse(window.sum(profile.at.information), first)
        now, then = (
            np.vecdot(to_terms @ each, to_terms) for each in (inverse, _inverse(first, first))
        )
        estimate = slopes @ picks.T + np.where(one > 0, intercept[:, None], 0)
        has_days = window.sum(1.0 * self._informative) > 0
        finite = (now <= _BLOWN_UP * then) & np.isfinite(estimate) & (converged & has_days)[:, None]

        to_intercept = (share[:, None] * profile.for_intercept)[:, None]
        to_parts = np.concatenate([profile.for_slopes, to_intercept], axis=1)
        by_parts = np.dstack([to_terms @ inverse, factor[:, None] * one])
        covariance = sandwich(by_parts, window.sum(sandwich(to_parts, meat), power=2))
        covariance[~(finite[:, None] & finite[..., None])] = np.nan
        estimate = np.where(finite, estimate, np.nan)
        return Average(estimate, covariance, profile, model, to_parts, by_parts)

    def _mean_intercept(self, by_day: Floats, window: Smoother) -> tuple[Floats, Floats, Floats]:
        """The log odds of the mean chance at covariates of 0, so that days without events count.

        Its derivative by a day's intercept is that day's share times the window's factor.
        """
        side = np.where(self._informative, 0, logistic.one_sided(self._sums))
        by_day = np.where(side == 0, by_day, np.copysign(np.inf, side))
        logs = np.where(self._days, [log_expit(by_day), log_expit(-by_day)], -np.inf)
        # A covariate whose origin is far away makes one of the two chances underflow.
        top = np.nan_to_num(logs.max(1), neginf=0.0)
        chances = np.exp(logs - top[:, None])
        yes, no = (window.sum(self._sums.weight * chance) for chance in chances)
        yes, no = (np.where((yes > 0) & (no > 0), each, np.nan) for each in (yes, no))
        factor = np.nan_to_num(np.exp(top[1]) / yes + np.exp(top[0]) / no)
        return (
            np.log(yes) - np.log(no) + top[0] - top[1],
            self._sums.weight * chances.prod(0),
            factor,
        )


def _inverse(information: Floats, at_zero: Floats) -> Floats:
    ridged = information + _RIDGE * at_zero
    ridged[~ridged.any((1, 2))] = np.eye(ridged.shape[1])
    return np.asarray(np.linalg.inv(ridged), dtype=np.float64)
