"""Uncorrelated covariates of unit size, so that their units and origin cannot matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Numbers
from polars_recur.solvers.basis import Basis, factor


@dataclass(frozen=True)
class Whitening:
    """A change of columns. An aliased column becomes zeros."""

    mixing: Floats  # [p, p]: the new columns are this times the centred ones
    to_terms: Floats  # [p, p]: the terms' coefficients are this times those of the new columns
    aliased: Bools  # [p], a combination of earlier columns

    @staticmethod
    def of(
        gram: Floats, centre: Floats, constant: Sequence[int], *, only_scale: bool = False
    ) -> "Whitening":
        """Make `gram`, of columns less their `centre`, the identity.

        The columns `constant` add up to one. `only_scale` leaves them correlated, and so sparse.
        """
        factored = factor(gram[None], Basis(centre[None], constant, ()))
        aliased = factored.aliased[0]
        kept, mixing = np.ix_(~aliased, ~aliased), np.zeros_like(gram)
        mixing[kept] = np.diag(np.diag(gram[kept]) ** -0.5) if only_scale else whitener(gram[kept])
        return Whitening(mixing, factored.to_terms[0] @ mixing.T, aliased)


@dataclass(frozen=True)
class Moments:
    """The means of some columns, and their products about them (Chan, Golub and LeVeque, 1979).

    These add across blocks without loss of precision, whatever the columns' origin.
    """

    n: float
    mean: Floats  # [p]
    products: Floats  # [p, p]

    @staticmethod
    def of(columns: Floats, counts: Numbers | None = None) -> "Moments":
        """From [p, rows], where each row may stand for several."""
        counts = np.ones(columns.shape[1]) if counts is None else counts.astype(np.float64)
        if not (n := float(counts.sum())):
            return Moments(0.0, np.zeros(len(columns)), np.zeros((len(columns),) * 2))
        # Measured from one of its own values, a constant has no variance, even by rounding.
        first = columns[:, np.argmax(counts > 0)]
        away = columns - first[:, None]
        shift = away @ counts / n
        away -= shift[:, None]
        return Moments(n, first + shift, (away * counts) @ away.T)

    def __add__(self, other: "Moments") -> "Moments":
        n, gap = self.n + other.n, other.mean - self.mean
        share = other.n / n if n else 0.0
        between = np.outer(gap, gap) * (self.n * share)
        return Moments(n, self.mean + gap * share, self.products + other.products + between)

    @property
    def variance(self) -> Floats:
        return np.diag(self.products) / max(self.n, 1)

    def centre(self, constant: Sequence[int]) -> Floats:
        """The means, if there are `constant` columns to absorb them, and 0 for those."""
        centre = self.mean.copy() if constant else np.zeros(len(self.mean))
        centre[list(constant)] = 0
        return centre

    def about(self, centre: Floats) -> Floats:
        """The sums of products about another centre."""
        return self.products + self.n * np.outer(self.mean - centre, self.mean - centre)


@dataclass(frozen=True)
class Whitener:
    """A whitening with its centre, which changes any block's columns in the same way."""

    centre: Floats
    whitening: Whitening

    @staticmethod
    def of(moments: Moments, constant: Sequence[int]) -> "Whitener":
        """To a mean square of 1."""
        centre = moments.centre(constant)
        gram = moments.about(centre) / max(moments.n, 1)
        return Whitener(centre, Whitening.of(gram, centre, constant))

    def __call__(self, columns: Floats) -> Floats:
        return self.whitening.mixing @ (columns - self.centre[:, None])


def whitener(gram: Floats) -> Floats:
    """W such that W @ gram @ W.T is the identity."""
    size = np.sqrt(np.diag(gram))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(gram / np.outer(size, size))) / size)
