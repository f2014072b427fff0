"""Solve a GEE, refusing what has no answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NoReturn

import numpy as np

from polars_recur.design.pooled import Cases, PooledDesign
from polars_recur.design.study import Study
from polars_recur.engine.stores import Blocks
from polars_recur.errors import FitError, listing, plural
from polars_recur.models.dropout.verb import Ipw
from polars_recur.models.gee.augmented import Augmentation
from polars_recur.models.gee.families import Link
from polars_recur.options import option
from polars_recur.solvers import glm
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.gee import equations as gee
from polars_recur.solvers.gee.correlation import Correlation

Corr = Literal["independence", "exchangeable", "ar1", "unstructured"]

_INDEPENDENCE = (
    "use " + option("corr", "independence") + ", whose robust standard errors stay valid"
)


@dataclass(frozen=True, eq=False)
class GeeModel:
    study: Study
    cases: Blocks[Cases]
    link: Link
    corr: Corr
    correlation: Correlation  # at independence
    offset: str | None
    ipw: Ipw | None  # the panel's own verb, if it made the weights
    augmentation: Augmentation | None
    max_iterations: int
    facts: Mapping[str, str]
    cautions: Sequence[str]

    @property
    def unit(self) -> str:
        return "subject" if self.study.keys.cluster is None else "cluster"

    def named(self, terms: Bools) -> str:
        return listing(np.compress(terms, self.study.coding.names).tolist())

    def solve(self, design: PooledDesign) -> gee.GeeSolution:
        if design.aliased.any():
            raise FitError(
                f"{self.named(design.aliased)} is constant or a combination of other terms among "
                "the rows used, so it cannot be estimated; remove it from the formula"
            )
        family = self.link.solver
        start = glm.fit(design.total, design.moments, family, self.max_iterations)
        if not family.canonical and (n := design.total(partial(_n_outside, family, start.point))):
            self._refuse_range(f"the best fit leaves that range on {plural(n, 'row')}")
        if start.separated.size:
            raise FitError(
                f"the estimate of {self.named(start.infinite(design.to_terms))} is infinite "
                "(separation): the covariates mark out rows in which the event never happens, or "
                "always does; merge levels or remove the term"
            )
        at = gee.Equations(family, self.correlation, start.point)
        if self.corr == "independence":
            return gee.GeeSolution(at, start.converged, start.iterations)
        solution = self.iterate(design.total, at)
        if solution.failure == "singular":
            self._refuse_correlation(solution.at.correlation)
        if solution.failure == "outside":
            evidence = f"under the {self.corr} correlation the fit leaves that range"
            self._refuse_range(evidence, option("corr", "independence") + ", or ")
        if solution.failure == "diverged":
            raise FitError(
                f"the estimates diverged under the {self.corr} correlation; " + _INDEPENDENCE
            )
        return solution

    def iterate(self, total: glm.Total, start: gee.Equations) -> gee.GeeSolution:
        n_rows, correlated = self.study.tally.n_rows, self.corr != "independence"
        return gee.solve(total, start, n_rows, self.max_iterations, correlated=correlated)

    def _refuse_correlation(self, correlation: Correlation) -> NoReturn:
        if self.corr == "unstructured":
            raise FitError(
                "the unstructured correlations make a working covariance that is singular or "
                "worse, as when there are few subjects for so many times, or the variance changes "
                "with time; try " + option("corr", "ar1") + ", or " + _INDEPENDENCE
            )
        raise FitError(
            f"the {self.corr} correlation is estimated at {correlation.alpha:.4g}, which makes the "
            "working covariance singular, as when every subject's outcome is constant or "
            "alternates; " + _INDEPENDENCE
        )

    def _refuse_range(self, evidence: str, first_remedy: str = "") -> NoReturn:
        """The other family has the same coefficients and a valid variance, but no such edge."""
        link = self.link
        rule = (
            "a probability must lie between 0 and 1"
            if link.family == "binomial"
            else "a mean count must be positive"
        )
        other, same = ("poisson", "ratios") if link.name == "log" else ("gaussian", "differences")
        raise FitError(
            f"{rule}, but with the {link.name} link {evidence}; use "
            + first_remedy
            + option("family", other)
            + f", which estimates the same {same} with valid robust standard errors"
        )


def _n_outside(family: glm.Family, point: Floats, chunk: glm.Chunk) -> int:
    return int(np.count_nonzero(family.is_outside(chunk.eta(point))))
