"""The whole likelihood, and the coordinates in which Newton's method climbs it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.joint import counts
from polars_recur.solvers.joint.occasions import CellParameters, FilledCells, Slab, Slabs
from polars_recur.solvers.joint.severity import Severities
from polars_recur.solvers.newton import Curvature
from polars_recur.solvers.variance import UnitSum, outer


def curvature(filled: FilledCells, at: CellParameters) -> Curvature:
    of_counts = at.count_positions(np.arange(len(at.mu))), counts.curvature(filled, at)
    return _placed(at.size, [of_counts]) + filled.sum(partial(_of_severities, at))


def _of_severities(at: CellParameters, slabs: list[Slab]) -> Curvature:
    parts = ((at.severity_positions(s.cells), Severities(s, at).curvature()) for s in slabs)
    return _placed(at.size, parts)


def _placed(size: int, parts: Iterable[tuple[Ints, Curvature]]) -> Curvature:
    value, gradient, information = np.zeros(()), np.zeros(size), np.zeros((size, size))
    for positions, part in parts:
        value += part.value
        gradient[positions] += part.gradient
        information[positions[:, None], positions] += part.information
    return Curvature(value, gradient, information)


def score_products(filled: FilledCells, at: CellParameters) -> Floats:
    """The sum over units of each one's gradient times itself: the meat of the sandwich."""
    if filled.is_clustered:
        return filled.parts.sum(partial(_unit_products, at)).total()
    return filled.sum(partial(_subject_products, at))


def _unit_products(at: CellParameters, part: Slabs) -> UnitSum[Floats]:
    return part.units.sum_totals(outer, np.arange(len(part.units)), unit_scores(part, at))


def _subject_products(at: CellParameters, slabs: list[Slab]) -> Floats:
    """A subject has scores only in its own group's cells, so this is far less to hold."""
    products = np.zeros((at.size, at.size))
    for slab in slabs:
        positions, scores = _subject_scores(slab, at)
        products[positions[:, None], positions] += outer(scores)
    return products


def unit_scores(part: Slabs, at: CellParameters) -> Floats:
    """[units, parameters]"""
    totals = np.zeros((len(part.units), at.size))
    for slab in part.slabs:
        positions, scores = _subject_scores(slab, at)
        np.add.at(totals, (slab.unit[:, None], positions), scores)
    return totals


def _subject_scores(slab: Slab, at: CellParameters) -> tuple[Ints, Floats]:
    positions = np.append(at.severity_positions(slab.cells), at.count_positions(slab.cells))
    return positions, np.hstack([Severities(slab, at).scores(), counts.scores(slab, at)])


@dataclass(frozen=True)
class Coordinates:
    """Unconstrained coordinates: first those that place the cells, then those of the spread.

    The spread is the log of the event variance, then the roots of the occasion variance, the
    subject variance and, if it is estimated, the dispersion. A root can reach its bound of 0.
    As it stands each cell has a free mean and its crude rate; `OnLine` ties them together.
    """

    filled: FilledCells
    n_spread: int

    def objective(self, point: Floats) -> Curvature:
        with np.errstate(all="ignore"):  # the line search rejects a step that overflows
            at, jacobian = self.locate(point)
            free = curvature(self.filled, at)
            gradient = free.gradient @ jacobian
            information = jacobian.T @ free.information @ jacobian
            information -= self._bend(point, at, free.gradient)
        return Curvature(free.value, gradient, information)

    def locate(self, point: Floats) -> tuple[CellParameters, Floats]:
        """The parameters at a point, and their derivatives by its coordinates."""
        n = self.n_spread
        mu, log_rate, by_place = self._cells(point[:-n])
        spread = np.zeros(4)
        spread[:n] = np.exp(point[-n]), *point[1 - n :] ** 2
        jacobian = np.zeros((len(by_place) + 4, len(point)))
        jacobian[:-4, :-n] = by_place
        jacobian[-4:, -n:][:n] = np.diag([spread[0], *2 * point[1 - n :]])
        return CellParameters(mu, log_rate, spread[:3], spread[3]), jacobian

    def _cells(self, place: Floats) -> tuple[Floats, Floats, Floats]:
        crude = np.log(self.filled.events / self.filled.exposure)
        return place, crude, np.eye(2 * len(place), len(place))

    def _bend(self, point: Floats, at: CellParameters, gradient: Floats) -> Floats:
        """The chain rule's other term: the gradient times the parameters' second derivatives."""
        diagonal = np.zeros(len(point))
        diagonal[-self.n_spread :] = (gradient[-4:] * [at.variances[0], 2, 2, 2])[: self.n_spread]
        return np.diag(diagonal)


class OnLine(Coordinates):
    """The cells lie on a line: its offset, its angle, and each cell's distance along it.

    The slope γ is the angle's tangent. When the means are nearly equal the best line is nearly
    upright, and a search in γ runs off to infinity where one in the angle passes through.
    """

    def _cells(self, place: Floats) -> tuple[Floats, Floats, Floats]:
        offset, cos, sin, along = place[0], np.cos(place[1]), np.sin(place[1]), place[2:]
        mu, log_rate = along * cos - offset * sin, along * sin + offset * cos
        ones, identity = np.ones(len(along)), np.eye(len(along))
        by_place = [
            np.column_stack([-sin * ones, -log_rate, cos * identity]),
            np.column_stack([cos * ones, mu, sin * identity]),
        ]
        return mu, log_rate, np.vstack(by_place)

    def _bend(self, point: Floats, at: CellParameters, gradient: Floats) -> Floats:
        bend = super()._bend(point, at, gradient)
        cos, sin = np.cos(point[1]), np.sin(point[1])
        by_mu, by_rate = gradient[:-4].reshape(2, -1)
        by_angle = [-(cos * by_mu + sin * by_rate).sum(), -by_mu @ at.mu - by_rate @ at.log_rate]
        row = np.append(by_angle, cos * by_rate - sin * by_mu)
        bend[1, : len(row)] = bend[: len(row), 1] = row
        return bend
