"""What likelihood models share: errors from the model, or by unit where there are clusters."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from polars_recur.charts.summary import Summary
from polars_recur.errors import listing
from polars_recur.models.coefficients import IterativeFit
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats

_COLLAPSED = 0.04  # of the model's variance


class LikelihoodFit(IterativeFit):
    """`se` is `"model"`, `"robust"` or `"jackknife"`. With clusters the default is robust."""

    loglik: float

    def _choose_errors(self, default: str | None = None, *more: str) -> None:
        default = default or ("model" if self._cluster is None else "robust")
        self._errors = tuple(dict.fromkeys([default, "model", "robust", "jackknife", *more]))
        self._covariances: dict[str, Floats] = {}
        self._covariance = self._other_covariance(default)

    @abstractmethod
    def _covariance_of(self, se: str) -> Floats: ...

    def _other_covariance(self, se: str) -> Floats:
        if se not in self._covariances:
            self._covariances[se] = self._covariance_of(se)
        return self._covariances[se]

    def _cluster_facts(self) -> dict[str, str]:
        return {"Clusters": f"{self.n_clusters:,}, by `{self._cluster}`"} if self._cluster else {}

    def _errors_fact(self, of_model: str) -> str:
        unit = "subject" if self._cluster is None else f"`{self._cluster}`"
        kind = self._errors[0]
        return f"{kind}, by {unit}" if kind in ("robust", "jackknife") else of_model

    def _with_shared_cautions(self, summary: Summary) -> Summary:
        cautions = [*summary.cautions, *self._cluster_cautions()]
        return super()._with_shared_cautions(replace(summary, cautions=cautions))

    def _cluster_cautions(self) -> list[str]:
        if self._cluster is None:
            return []
        if self._errors[0] in ("model", "expected"):
            return [
                f"these standard errors ignore `{self._cluster}`, and take subjects as "
                "independent; use " + option("se", "robust")
            ]
        if self.n_clusters < 2:
            return [
                f"`{self._cluster}` is the same for everyone, so there are no robust standard "
                "errors; leave out " + option("cluster")
            ]
        of_model = np.diag(self._other_covariance("model"))
        if not (collapsed := np.diag(self._covariance) < _COLLAPSED * of_model).any():
            return []
        terms = listing(self._names[each] for each in np.flatnonzero(collapsed).tolist())
        return [
            f"the robust standard error of {terms} is under a fifth of the model's, as when a term "
            "rests on one or two clusters, and is too small; merge levels or remove the term"
        ]

    def _totals(self) -> dict[str, float | bool | None]:
        return {"loglik": self.loglik, **super()._totals()}
