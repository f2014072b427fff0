"""Uncorrelated covariates of unit size, so that their units and origin cannot matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.basis import Basis, factor
from polars_recur.solvers.glm import whitener


@dataclass(frozen=True)
class Whitening:
    to_terms: Floats  # [p, p]: the terms' coefficients are this times the whitened ones
    aliased: Bools  # [p]; such a column is left as zeros


def whiten(design: Floats, constant: Sequence[int]) -> Whitening:
    """Whiten a design [p, rows] in place. The columns `constant` add up to one."""
    n_rows = max(design.shape[1], 1)
    centre = design.sum(1) / n_rows if constant else np.zeros(len(design))
    centre[list(constant)] = 0
    design -= centre[:, None]
    gram = design @ design.T
    factored = factor(gram[None], Basis(centre[None], constant, ()))
    kept = np.ix_(~factored.aliased[0], ~factored.aliased[0])
    mixing = np.zeros_like(gram)
    mixing[kept] = whitener(gram[kept] / n_rows)
    design[:] = mixing @ design
    return Whitening(factored.to_terms[0] @ mixing.T, factored.aliased[0])
