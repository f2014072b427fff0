"""The hooks by which the package maketables puts a fit beside those of other libraries."""

from typing import Any, Protocol

import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.words import Words
from polars_recur.labels import Labels

_STATISTICS = {
    "N": "Observations",
    "n_subjects": "Subjects",
    "n_clusters": "Clusters",
    "n_events": "Events",
    "person_time": "Person-time",
}
_COLUMNS = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}
_COLUMNS |= {"conf_low": "ci95l", "conf_high": "ci95u"}


class _Described(Protocol):
    def tidy(self) -> pl.DataFrame: ...

    def glance(self) -> pl.DataFrame: ...

    def _described(self) -> Description: ...


class MaketablesHooks:
    """Coefficients are on the scale of `tidy()`, as those of other libraries are."""

    @property
    def __maketables_coef_table__(self: _Described) -> Any:
        import pandas as pd

        tidy = self.tidy().fill_null(float("nan"))
        terms = tidy["term"] if "model" not in tidy else tidy["model"] + "/" + tidy["term"]
        columns = {new: tidy[old].to_numpy() for old, new in _COLUMNS.items()}
        return pd.DataFrame(columns, index=pd.Index(terms.to_list(), name="Coefficient"))

    def __maketables_stat__(self: _Described, key: str) -> Any:
        about, totals = self._described(), self.glance().row(0, named=True)
        known = {
            **vars(about.sample),
            **totals,
            "N": about.sample.n_rows,
            "ll": totals.get("loglik"),
        }
        return (known | {"se_type": next(iter(about.method.errors), None)}).get(key)

    @property
    def __maketables_depvar__(self: _Described) -> str:
        return self._described().outcome or self._described().title

    @property
    def __maketables_var_labels__(self: _Described) -> dict[str, str]:
        words = Words.of_fit(self._described(), Labels())
        return {**words.labels.variables, **words.terms}

    @property
    def __maketables_vcov_info__(self: _Described) -> dict[str, str | None]:
        about = self._described()
        return {
            "se_type": next(iter(about.method.errors), None),
            "cluster_var": about.sample.cluster,
        }

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return dict(_STATISTICS)

    @property
    def __maketables_default_stat_keys__(self: _Described) -> list[str]:
        sample = self._described().sample
        return (
            ["N", "n_subjects"]
            + ["n_clusters"] * bool(sample.cluster)
            + ["n_events"] * (sample.n_events is not None)
        )
