"""Uncorrelated covariates of unit size, so that their units and origin cannot matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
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


def whitener(gram: Floats) -> Floats:
    """W such that W @ gram @ W.T is the identity."""
    size = np.sqrt(np.diag(gram))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(gram / np.outer(size, size))) / size)


def take_out_means(design: Floats, constant: Sequence[int]) -> Floats:
    """Centre a design [p, rows] in place, if it has `constant` columns. Returns the centres."""
    centre = design.sum(1) / max(design.shape[1], 1) if constant else np.zeros(len(design))
    centre[list(constant)] = 0
    design -= centre[:, None]
    return np.asarray(centre)


def whiten(design: Floats, constant: Sequence[int]) -> Whitening:
    """Whiten a design [p, rows] in place."""
    centre = take_out_means(design, constant)
    whitening = Whitening.of(design @ design.T / max(design.shape[1], 1), centre, constant)
    design[:] = whitening.mixing @ design
    return whitening
