"""Families with links that are not canonical (McCullagh and Nelder, 1989).

A binomial row adds y·log μ + (1 − y)·log(1 − μ), which is concave in η under every link here.
Under the log and the identity μ can leave its range, and a search that is kept inside sticks at the
edge. So each logarithm is continued past the edge by its own parabola.
Newton's method may then start anywhere, and ends in range exactly if there is a maximum there.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.glm import Family, FirstGuess, Moments

_EDGE = 1e-9  # a mean this near to the edge of its range is on it
_INSIDE = 1e-6  # keeps the first guess in range when the outcome never varies


class _Logarithm(NamedTuple):
    """Of a function of η, with two derivatives."""

    value: Floats
    slope: Floats
    bend: Floats

    def continued(self, by: Floats) -> "_Logarithm":
        value = self.value + by * (self.slope + by * self.bend / 2)
        return _Logarithm(value, self.slope + by * self.bend, self.bend)

    def mirrored(self) -> "_Logarithm":
        return _Logarithm(self.value, -self.slope, self.bend)


def _log(eta: Floats) -> _Logarithm:
    inside = np.maximum(eta, _EDGE)
    return _Logarithm(np.log(inside), 1 / inside, -1 / inside**2).continued(eta - inside)


def _log_normal(eta: Floats) -> _Logarithm:
    value = log_ndtr(eta)
    slope = np.exp(-(eta**2) / 2 - value) / np.sqrt(2 * np.pi)
    return _Logarithm(value, slope, -slope * (eta + slope))


class _Binomial(Family):
    canonical = False

    @abstractmethod
    def _link(self, mean: float) -> float: ...

    @abstractmethod
    def _logs(self, eta: Floats) -> tuple[_Logarithm, _Logarithm]:
        """Of μ and of 1 − μ."""

    def at(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        event, other = self._logs(eta)
        information = np.where(self.is_outside(eta), np.nan, -event.slope * other.slope)
        return y * event.slope + (1 - y) * other.slope, information

    def observed(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        event, other = self._logs(eta)
        share = np.clip(y, 0, 1)  # an augmented outcome can lie outside
        information = -share * event.bend - (1 - share) * other.bend
        return y * event.slope + (1 - y) * other.slope, information

    def quasi_likelihood(self, eta: Floats, y: Floats) -> Floats:
        event, other = self._logs(eta)
        return y * event.value + (1 - y) * other.value

    def start(self, sums: Moments) -> FirstGuess:
        eta = np.array([self._link(min(max(sums.mean, _INSIDE), 1 - _INSIDE))])
        return FirstGuess(eta * sums.x, float(self.at(eta, eta)[1][0]), 1.0)


class LogBinomial(_Binomial):
    def _link(self, mean: float) -> float:
        return float(np.log(mean))

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.exp(eta), np.exp(eta)

    def is_outside(self, eta: Floats) -> Bools:
        return eta >= -_EDGE

    def _logs(self, eta: Floats) -> tuple[_Logarithm, _Logarithm]:
        inside = np.minimum(eta, -_EDGE)
        mean = np.exp(inside)
        rest = -np.expm1(inside)
        other = _Logarithm(np.log(rest), -mean / rest, -mean / rest**2)
        return _Logarithm(eta, np.ones_like(eta), np.zeros_like(eta)), other.continued(eta - inside)


class IdentityBinomial(_Binomial):
    def _link(self, mean: float) -> float:
        return mean

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return eta, np.ones_like(eta)

    def is_outside(self, eta: Floats) -> Bools:
        return (eta <= _EDGE) | (eta >= 1 - _EDGE)

    def _logs(self, eta: Floats) -> tuple[_Logarithm, _Logarithm]:
        return _log(eta), _log(1 - eta).mirrored()


class CloglogBinomial(_Binomial):
    def _link(self, mean: float) -> float:
        return float(np.log(-np.log1p(-mean)))

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = np.exp(np.minimum(eta, 700))
        return -np.expm1(-hazard), np.exp(eta - hazard)

    def _logs(self, eta: Floats) -> tuple[_Logarithm, _Logarithm]:
        whole = -np.exp(eta)
        hazard = np.clip(-whole, 1e-300, 600)
        slope = hazard / np.expm1(hazard)
        bend = np.minimum(slope * (1 - hazard - slope), 0)
        event = _Logarithm(np.log(-np.expm1(-hazard)), slope, bend)
        return event, _Logarithm(whole, whole, whole)


class ProbitBinomial(_Binomial):
    def _link(self, mean: float) -> float:
        return float(ndtri(mean))

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return ndtr(eta), np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def _logs(self, eta: Floats) -> tuple[_Logarithm, _Logarithm]:
        return _log_normal(eta), _log_normal(-eta).mirrored()


class IdentityPoisson(Family):
    canonical = False

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return eta, np.ones_like(eta)

    def is_outside(self, eta: Floats) -> Bools:
        return eta <= _EDGE

    def at(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        slope = _log(eta).slope
        return y * slope - 1, np.where(self.is_outside(eta), np.nan, slope)

    def observed(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        log = _log(eta)
        return y * log.slope - 1, -np.maximum(y, 0) * log.bend

    def quasi_likelihood(self, eta: Floats, y: Floats) -> Floats:
        return y * _log(eta).value - eta

    def start(self, sums: Moments) -> FirstGuess:
        mean = abs(sums.mean) or 1.0
        return FirstGuess(mean * sums.x, 1 / mean, mean)


class LogGaussian(Family):
    canonical = False

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.exp(eta), np.exp(eta)

    def at(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return (y - mean) * mean, mean**2

    def quasi_likelihood(self, eta: Floats, y: Floats) -> Floats:
        return -((y - np.exp(eta)) ** 2) / 2

    def start(self, sums: Moments) -> FirstGuess:
        square = sums.y_squared / sums.weight or 1.0
        return FirstGuess(np.log(square) / 2 * sums.x, square, square)
