"""Generalised linear models, from sums over chunks of whole subjects.

    Σ w · x · (dμ/dη) · (y − μ) / v(μ) = 0,   η = x'β + offset   (Wedderburn, 1974)

The families here have canonical links, under which dμ/dη is v. The others are in `links`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from scipy.special import expit

from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers, Sums
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.newton import Curvature, maximise
from polars_recur.solvers.variance import outer, term_deletions
from polars_recur.solvers.whitening import whitener

R = TypeVar("R")

# A direction is separated when its rows have less than this share of a typical variance left.
_SEPARATED = 1e-9
_SETTLED = 1e-11  # ... and is followed no further below this share
_EDGE = 1e-6  # keeps the starting value finite when the outcome never varies
_LONG_RUN = 40  # rows, above which one matrix product for each run is the quicker


@dataclass(frozen=True)
class FirstGuess:
    target: Floats  # [columns]: X'Wz, for a first guess z at the predictor
    variance: float  # typical of a row's information
    size: float  # typical of a row's part of the objective


class Family(ABC):
    """A variance function with a link."""

    canonical: ClassVar[bool] = True

    @abstractmethod
    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        """μ and dμ/dη."""

    @abstractmethod
    def at(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The score and the expected information in η: under a canonical link, y − μ and v."""

    def observed(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Likewise, with the observed information."""
        return self.at(eta, y)

    def is_outside(self, eta: Floats) -> Bools:
        """Where μ is at or past the edge of its range."""
        return np.zeros(len(eta), np.bool_)

    @abstractmethod
    def quasi_likelihood(self, eta: Floats, y: Floats) -> Floats: ...

    @abstractmethod
    def start(self, sums: Moments) -> FirstGuess: ...


class Binomial(Family):
    """Written to keep its precision in both tails, where separation shows."""

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return expit(eta), expit(eta) * expit(-eta)

    def at(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(-np.abs(eta))
        likelier = 1 / (1 + odds)
        rarer = odds * likelier
        return y - ~np.signbit(eta) + np.copysign(rarer, eta), rarer * likelier

    def quasi_likelihood(self, eta: Floats, y: Floats) -> Floats:
        return np.asarray((y - (eta > 0)) * eta - np.log1p(np.exp(-np.abs(eta))))

    def start(self, sums: Moments) -> FirstGuess:
        events, others = max(sums.mean, 0) + _EDGE, max(1 - sums.mean, 0) + _EDGE
        return FirstGuess(np.log(events / others) * sums.x, events * others, 1.0)


class Poisson(Family):
    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.exp(eta), np.exp(eta)

    def at(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return y - mean, mean

    def quasi_likelihood(self, eta: Floats, y: Floats) -> Floats:
        return y * eta - np.exp(eta)

    def start(self, sums: Moments) -> FirstGuess:
        mean = abs(sums.mean) or 1.0
        return FirstGuess(np.log(mean) * sums.x, mean, mean)


class Gaussian(Family):
    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return eta, np.ones_like(eta)

    def at(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        return y - eta, np.ones_like(eta)

    def quasi_likelihood(self, eta: Floats, y: Floats) -> Floats:
        return -((y - eta) ** 2) / 2

    def start(self, sums: Moments) -> FirstGuess:
        return FirstGuess(sums.x_y, 1.0, sums.y_squared / sums.weight or 1.0)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some whole subjects. A row of weight 0 is a planned visit whose outcome means nothing."""

    x: Any  # [columns, rows], an array or a SciPy sparse array
    y: Floats
    weight: Floats
    offset: Floats
    timeline: Timeline

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(self.timeline.is_first)

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts, append=len(self.y))

    @property
    def subjects(self) -> Numbers:
        return self.timeline.subject[self.starts]

    def parts(self, most_subjects: int) -> Iterator[Chunk]:
        if len(self.starts) <= most_subjects:
            yield self
            return
        for start, stop in pairwise([*self.starts[::most_subjects], len(self.y)]):
            own = slice(start, stop)
            timeline = Timeline(self.timeline.subject[own], self.timeline.step[own])
            yield Chunk(self.x[:, own], self.y[own], self.weight[own], self.offset[own], timeline)

    def eta(self, point: Floats) -> Floats:
        return np.asarray(point @ self.x + self.offset)

    def by_subject(self, values: Any) -> Floats:
        """Sum [..., rows] to [..., subjects]."""
        if isinstance(values, np.ndarray):
            return np.add.reduceat(values, self.starts, axis=-1)
        entries, sums = values.tocoo(), np.zeros((values.shape[0], len(self.starts)))
        subject = np.cumsum(self.timeline.is_first) - 1
        np.add.at(sums, (entries.row, subject[entries.col]), entries.data)
        return sums

    def gram(self, weight: Floats) -> Floats:
        scaled = self.x * np.sqrt(weight)
        product = scaled @ scaled.T
        return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())


def products_by_run(left: Floats, right: Floats, starts: Ints) -> Floats:
    """`left @ right.T` [runs, p, p] over each run of rows, from two arrays [p, rows]."""
    if len(starts) * _LONG_RUN < left.shape[1]:
        runs = pairwise([*starts, left.shape[1]])
        return np.array([left[:, start:stop] @ right[:, start:stop].T for start, stop in runs])
    return np.array([np.add.reduceat(row * right, starts, 1) for row in left]).transpose(2, 0, 1)


def term_squares(bread: Floats, to_terms: Floats, scores: Floats, shares: Floats) -> Floats:
    """The jackknife's Σ d_g d_g' of the terms, from totals by unit in whitened columns."""
    return outer(term_deletions(bread, scores, shares, to_terms))


class Total(Protocol):
    """Adds up a function over every chunk of the table."""

    def __call__(self, function: Callable[[Chunk], R], /) -> R: ...


@dataclass(frozen=True)
class Moments(Sums):
    """Weighted sums."""

    gram: Floats  # [columns, columns]
    x: Floats  # [columns]
    x_y: Floats  # [columns]
    x_offset: Floats  # [columns]
    weight: float
    y: float
    y_squared: float
    n_rows: int

    @property
    def mean(self) -> float:
        return self.y / self.weight

    def in_columns(self, change: Floats) -> Moments:
        """The moments of `change @ x`."""
        x, x_y, x_offset = change @ self.x, change @ self.x_y, change @ self.x_offset
        return replace(self, gram=change @ self.gram @ change.T, x=x, x_y=x_y, x_offset=x_offset)


def moments(chunk: Chunk) -> Moments:
    weight = chunk.weight
    return Moments(
        chunk.gram(weight),
        chunk.x @ weight,
        chunk.x @ (weight * chunk.y),
        chunk.x @ (weight * chunk.offset),
        float(weight.sum()),
        float(weight @ chunk.y),
        float(weight @ chunk.y**2),
        int(np.count_nonzero(weight)),
    )


def curvature(chunk: Chunk, family: Family, point: Floats, scale: float = 1.0) -> Curvature:
    weight, eta = chunk.weight / scale, chunk.eta(point)
    with np.errstate(over="ignore", invalid="ignore"):  # the line search backs away from these
        score, information = family.observed(eta, chunk.y)
        return Curvature(
            np.asarray(weight @ family.quasi_likelihood(eta, chunk.y)),
            chunk.x @ (weight * score),
            chunk.gram(weight * information),
        )


@dataclass(frozen=True)
class Glm:
    point: Floats
    quasi_likelihood: float
    converged: bool
    iterations: int
    root: Floats  # [columns, finite]: root @ root.T inverts the information where it can be
    separated: Floats  # [columns, infinite]: the directions in which the estimate is infinite

    def infinite(self, to_terms: Floats) -> Bools:
        """Which of the terms `to_terms @ point` have no finite estimate."""
        involved = np.linalg.norm(to_terms @ self.separated, axis=1)
        return np.asarray(involved > 1e-6 * np.linalg.norm(to_terms, axis=1))


def fit(total: Total, sums: Moments, family: Family, max_iterations: int = 100) -> Glm:
    """Maximise the quasi-likelihood. `sums` are the moments of the rows, which have full rank."""
    start = family.start(sums)
    # So that the units of the outcome and of the weights do not decide when to stop.
    scale = start.size * sums.weight / sums.n_rows
    whiten = whitener(sums.gram / sums.weight)

    def objective(white: Floats) -> Curvature:
        at = total(partial(curvature, family=family, point=white @ whiten, scale=scale))
        at = Curvature(at.value, whiten @ at.gradient, whiten @ at.information @ whiten.T)
        return _without_settled_slopes(at, sums.n_rows)

    guess = whiten @ (start.target - sums.x_offset) / sums.weight
    found = maximise(objective, guess, max_iterations=max_iterations)
    values, vectors = np.linalg.eigh(found.at.information * scale)
    finite = values > _SEPARATED * max(start.variance * sums.weight, values[-1])
    directions = whiten.T @ vectors
    return Glm(
        found.point @ whiten,
        float(found.at.value) * scale,
        bool(found.converged),
        found.iterations,
        directions[:, finite] / np.sqrt(values[finite]),
        directions[:, ~finite],
    )


def _without_settled_slopes(at: Curvature, n_rows: int) -> Curvature:
    """Stop following separated directions, before their curvature is lost in rounding error."""
    if not np.isfinite(at.information).all():
        return at
    values, vectors = np.linalg.eigh(at.information)
    slopes = at.gradient @ vectors
    settled = (values < _SETTLED * values[-1]) & (np.abs(slopes) < 1e-7 * n_rows)
    return replace(at, gradient=at.gradient - vectors[:, settled] @ slopes[settled])
