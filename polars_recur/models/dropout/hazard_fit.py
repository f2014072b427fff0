"""The pooled logistic model of a hazard, as an ordinary fit."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from functools import cached_property, partial, reduce

import numpy as np

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.design.pooled import PooledBlock, PooledDesign
from polars_recur.design.study import Study
from polars_recur.errors import listing, warn
from polars_recur.models.dropout.description import describe_hazard
from polars_recur.models.fit import Figures
from polars_recur.models.plots import EstimatePlots
from polars_recur.models.ratios import OddsRatioFit
from polars_recur.options import option
from polars_recur.solvers import glm, variance
from polars_recur.solvers.arrays import Floats, Ints


class HazardFit(OddsRatioFit, saved_as="hazard"):
    """A logistic model of going unobserved.

    A positive coefficient makes dropout (or a missed visit, or late entry) more likely. The
    standard errors are the model's, or with `cluster=` robust; `se` is `"model"`, `"robust"` or
    `"jackknife"`.
    """

    def __init__(self, study: Study, design: PooledDesign, found: glm.Glm) -> None:
        self._blocks, self._found = design.blocks, found
        self._count(study)
        is_clustered = study.keys.cluster is not None
        self._errors = (
            ("robust", "model", "jackknife") if is_clustered else ("model", "robust", "jackknife")
        )
        self._description = describe_hazard(study, self._errors)
        self.converged, self.loglik = found.converged, found.quasi_likelihood
        self._facts = study.facts() | {"Events": f"{study.tally.n_events:,}"}
        self._names, self._groups = study.coding.names, study.coding.groups
        self._aliased, self._infinite = design.aliased, found.infinite(design.to_terms)
        to_terms = np.where((self._aliased | self._infinite)[:, None], np.nan, design.to_terms)
        self._estimate, self._root = to_terms @ found.point, to_terms @ found.root
        self._covariances = {"model": self._root @ self._root.T}
        for caution in self._cautions():
            warn(caution)

    @property
    def _covariance(self) -> Floats:  # type: ignore[override]
        return self._other_covariance(self._errors[0])

    def _other_covariance(self, se: str) -> Floats:
        """Made on demand, since the weights need no standard errors."""
        if se not in self._covariances:
            if se == "robust":
                matrix = variance.sandwich(self._root, self._meat)
            else:
                deleted = partial(_deleted, self._found, np.nan_to_num(self._root))
                matrix = variance.jackknife(self._blocks.sum(deleted).total(), self.n_clusters)
                matrix[np.isnan(self._covariances["model"])] = np.nan
            self._covariances[se] = matrix if self.n_clusters > 1 else matrix * np.nan
        return self._covariances[se]

    @cached_property
    def _meat(self) -> Floats:
        return self._blocks.sum(partial(_meat, self._found)).total()

    def _without_spread(self) -> list[str]:
        """The terms that lean on a direction in which every unit's score is 0."""
        values, vectors = np.linalg.eigh(self._meat)
        leaning = np.linalg.norm(self._root @ vectors[:, values < 1e-10], axis=1)
        names: list[str] = np.compress(
            leaning > 1e-6 * np.linalg.norm(self._root, axis=1), self._names
        ).tolist()
        return names

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {"converged": self.converged, "loglik": self.loglik}

    @property
    def plot(self) -> EstimatePlots[HazardFit]:
        """Charts of the estimates."""
        return EstimatePlots(self)

    def _cautions(self) -> list[str]:
        formula, cautions = self._facts["Formula"], []
        if not self.converged:
            cautions.append(
                f"the model {formula!r} did not converge, so the weights are unreliable; use "
                "fewer terms"
            )
        if aliased := np.compress(self._aliased, self._names).tolist():
            cautions.append(
                f"in {formula!r}, {listing(aliased)} is constant or a combination of other terms "
                "among the rows at risk, and is left out; remove it from the formula"
            )
        return cautions

    def _describe(self) -> Description:
        return self._description

    def _summary(self) -> Summary:
        cautions = self._cautions()
        if infinite := np.compress(self._infinite, self._names).tolist():
            cautions.append(
                f"{listing(infinite)} has no finite estimate, because in some rows the event never "
                "or always happens; their hazard is 0 or 1"
            )
        if self._errors[0] == "robust" and (flat := self._without_spread()):
            cautions.append(
                f"the robust standard error of {listing(flat)} may be far too small, because a "
                "term rests on one cluster or there are more terms than clusters; compare "
                + option("se", "model")
            )
        facts = self._facts | {
            "Standard errors": self._errors[0],
            "Log-likelihood": f"{self.loglik:.3f}",
        }
        return Summary("Logistic hazard model", facts, {"Log odds ratios": self.tidy()}, cautions)

    def _figures(self) -> Figures:
        return {"forest": {}}


def subject_scores(found: glm.Glm, chunk: glm.Chunk) -> Floats:
    """[subjects, parameters], in columns in which the information is the identity."""
    residual, _ = glm.Binomial().at(chunk.eta(found.point), chunk.y)
    return chunk.by_subject(chunk.x * residual).T @ found.root


def _meat(found: glm.Glm, block: PooledBlock) -> variance.UnitSum[Floats]:
    scores = np.zeros((len(block.units.of_subject), found.root.shape[1]))
    for chunk in block.chunks:
        scores[chunk.subjects] = subject_scores(found, chunk)
    return block.units.meat(np.arange(len(scores)), scores)


def _deleted(found: glm.Glm, to_terms: Floats, block: PooledBlock) -> variance.UnitSum[Floats]:
    def by_run(chunk: glm.Chunk, starts: Ints) -> tuple[Floats, Floats]:
        residual, spread = glm.Binomial().at(chunk.eta(found.point), chunk.y)
        x = found.root.T @ chunk.x
        return np.add.reduceat(x * residual, starts, 1).T, glm.products_by_run(
            x * spread, x, starts
        )

    squares = partial(glm.term_squares, np.eye(found.root.shape[1]), to_terms)
    each = (
        block.units.sum_totals(squares, unit, *totals) for unit, totals in block.by_unit(by_run)
    )
    return reduce(operator.add, each)
