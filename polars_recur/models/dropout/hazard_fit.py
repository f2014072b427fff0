"""The pooled logistic model of a hazard, as an ordinary fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.design.pooled import Cases, PooledDesign
from polars_recur.design.study import Study
from polars_recur.errors import listing, warn
from polars_recur.models.fit import IterativeFit
from polars_recur.models.ratios import EstimatePlots, ratios
from polars_recur.solvers import glm

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class HazardFit(IterativeFit):
    """A logistic model of going unobserved, with model-based errors.

    A positive coefficient makes dropout (or a missed visit, or late entry) more likely.
    """

    def __init__(self, study: Study) -> None:
        pooled = PooledDesign.of(study.used_rows.map(Cases.of), study.coding, may_be_sparse=True)
        self._coder = pooled.coder
        self._glm = found = glm.fit(pooled.total, pooled.moments, glm.Binomial())
        self._count(study)
        self.converged, self.loglik = found.converged, found.quasi_likelihood
        self._facts = study.facts() | {"Events": f"{study.tally.n_events:,}"}
        self._names, self._groups = study.coding.names, study.coding.groups
        self._aliased, self._infinite = pooled.aliased, found.infinite(pooled.to_terms)
        to_terms = np.where((self._aliased | self._infinite)[:, None], np.nan, pooled.to_terms)
        root = to_terms @ found.root
        self._estimate, self._covariance = to_terms @ found.point, root @ root.T
        for caution in self._cautions():
            warn(caution)

    def odds_ratios(self, *, level: float = 0.95) -> pl.DataFrame:
        """`term, odds_ratio, conf_low, conf_high, p_value`."""
        return ratios(self.tidy(level=level), "odds_ratio")

    @property
    def plot(self) -> EstimatePlots:
        return EstimatePlots(self, "Log odds ratio")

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

    def _summary(self) -> Summary:
        cautions = self._cautions()
        if infinite := np.compress(self._infinite, self._names).tolist():
            cautions.append(
                f"{listing(infinite)} has no finite estimate, because in some rows the event never "
                "or always happens; their hazard is 0 or 1"
            )
        facts = self._facts | {"Log-likelihood": f"{self.loglik:.3f}"}
        return Summary("Logistic hazard model", facts, {"Log odds ratios": self.tidy()}, cautions)

    def _charts(self) -> dict[str, Chart]:
        return {"Estimates": self.plot.estimates()}
