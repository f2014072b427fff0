"""Solve a GEE, refusing what has no answer, and find its covariance."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Literal

import numpy as np

from polars_recur.design.pooled import Cases, PooledBlock, PooledDesign
from polars_recur.design.study import Study
from polars_recur.engine.stores import Blocks
from polars_recur.errors import FitError, listing
from polars_recur.models.dropout.verb import Ipw
from polars_recur.solvers import glm
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.gee import equations as gee
from polars_recur.solvers.gee.correlation import Autoregressive, Exchangeable
from polars_recur.solvers.variance import sandwich

FamilyName = Literal["binomial", "poisson", "gaussian"]
Corr = Literal["independence", "exchangeable", "ar1"]

_FAMILIES = {"binomial": glm.Binomial(), "poisson": glm.Poisson(), "gaussian": glm.Gaussian()}
# Regressing on q scores removes about q / n of the variance by chance alone.
_SUBJECTS_A_SCORE = 10


@dataclass(frozen=True, eq=False)
class GeeModel:
    study: Study
    cases: Blocks[Cases]
    family: FamilyName
    corr: Corr
    offset: str | None
    ipw: Ipw | None  # the panel's own verb, if it made the weights
    max_iterations: int
    facts: Mapping[str, str]
    cautions: Sequence[str]

    def named(self, terms: Bools) -> str:
        return listing(np.compress(terms, self.study.coding.names).tolist())

    def solve(self, pooled: PooledDesign) -> gee.GeeSolution:
        if pooled.aliased.any():
            raise FitError(
                f"{self.named(pooled.aliased)} is constant or a combination of other terms among "
                "the rows used, so it cannot be estimated; remove it from the formula"
            )
        family = _FAMILIES[self.family]
        start = glm.fit(pooled.total, pooled.moments, family, self.max_iterations)
        if start.separated.size:
            raise FitError(
                f"the estimate of {self.named(start.infinite(pooled.to_terms))} is infinite "
                "(separation): the covariates mark out rows in which the event never happens, or "
                "always does; merge levels or remove the term"
            )
        correlation = Autoregressive() if self.corr == "ar1" else Exchangeable()
        at = gee.Equations(family, correlation, start.point)
        if self.corr == "independence":
            return gee.GeeSolution(at, start.converged, start.iterations)
        solution = self.iterate(pooled.total, at)
        if solution.singular:
            raise FitError(
                f"the {self.corr} correlation is estimated at {solution.at.alpha:.4g}, which makes "
                "the working covariance singular, as when every subject's outcome is constant or "
                'alternates; use corr="independence", whose robust errors stay valid'
            )
        if solution.diverged:
            raise FitError(
                f"the estimates diverged under the {self.corr} correlation; use "
                'corr="independence", whose robust errors stay valid'
            )
        return solution

    def iterate(self, total: glm.Total, start: gee.Equations) -> gee.GeeSolution:
        n_rows, correlated = self.study.tally.n_rows, self.corr != "independence"
        return gee.solve(total, start, n_rows, self.max_iterations, correlated=correlated)

    def covariance(self, pooled: PooledDesign, at: gee.Equations) -> GeeCovariance:
        sums = pooled.blocks.sum(partial(_spread, at))
        n_scores = sums.cross.shape[1]
        corrected = 0 < n_scores * _SUBJECTS_A_SCORE <= self.study.tally.n_subjects
        meat = sums.meat
        if corrected:
            meat = meat - gee.explained(sums.cross, pooled.blocks.sum(_score_gram))
        matrix = sandwich(np.asarray(np.linalg.inv(sums.bread), np.float64), meat)
        return GeeCovariance((matrix + matrix.T) / 2, sums, corrected)

    def describe_errors(self, covariance: GeeCovariance) -> str:
        if self.study.selection.weights is None:
            return "robust"
        if covariance.corrected:
            return "robust, corrected for the estimated weights"
        n_scores = covariance.sums.cross.shape[1]
        if self.ipw is None:
            reason = "they are not straight from this panel's `ipw`"
        elif self.ipw.model == "additive":
            reason = "the dropout model is additive"
        elif n_scores:
            reason = f"their {n_scores:,} parameters need {_SUBJECTS_A_SCORE} subjects each"
        else:
            reason = "they are truncated" if self.ipw.truncate else "nothing was estimated"
        return f"robust, with the weights taken as known ({reason})"


@dataclass(frozen=True)
class GeeCovariance:
    matrix: Floats  # of the whitened coefficients
    sums: gee.SandwichSums
    corrected: bool

    def without_spread(self, to_terms: Floats) -> Bools:
        """The terms that lean on a direction in which every subject's score is 0."""
        values, vectors = np.linalg.eigh(self.sums.meat)
        typical = self.sums.pearson / self.sums.weight * np.diag(self.sums.bread).mean()
        flat = vectors[:, values <= 1e-12 * typical * self.sums.weight / self.sums.n_rows]
        involved = np.linalg.norm(to_terms @ flat, axis=1)
        return np.asarray(involved > 1e-6 * np.linalg.norm(to_terms, axis=1))


def _spread(at: gee.Equations, chunks: PooledBlock) -> gee.SandwichSums:
    scores = chunks.weight_scores
    each = (
        gee.spread(rows, at, scores[rows.timeline.subject[rows.starts]]) for rows in chunks.chunks
    )
    return reduce(operator.add, each)


def _score_gram(chunks: PooledBlock) -> Floats:
    """Over everyone in the dropout model, including subjects with no row in this fit."""
    return chunks.weight_scores.T @ chunks.weight_scores
