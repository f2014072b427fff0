"""What every fit has: one tidy table, one way to summarise and report, and one Wald test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.errors import RecurError, check_number, suggestion
from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Floats

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

_LARGEST = float(np.finfo(np.float64).max)


def check_level(level: float) -> None:
    if not isinstance(level, float) or not 0 < level < 1:
        raise RecurError(f"`level` must lie between 0 and 1, such as 0.95; got {level!r}")


def estimates(estimate: Floats, variance: Floats, level: float = 0.95) -> pl.DataFrame:
    """The numeric columns of a tidy table. What cannot be estimated is null."""
    check_level(level)
    error = inference.standard_error(variance)
    margin = inference.normal_quantile(level) * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "statistic": estimate / error,
        "p_value": inference.two_sided_p(estimate / error),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
    }
    return pl.DataFrame([pl.Series(*column, nan_to_null=True) for column in columns.items()])


def tidy_table(
    terms: Sequence[str], estimate: Floats, variance: Floats, level: float = 0.95
) -> pl.DataFrame:
    term = pl.Series("term", terms, dtype=pl.String)
    return estimates(estimate, variance, level).insert_column(0, term)


def chi_squared_table(test: inference.Wald) -> pl.DataFrame:
    """One row of `statistic`, `df` and `p_value`. What cannot be tested is null."""
    return pl.DataFrame([asdict(test)]).fill_nan(None)


def of_terms(
    table: pl.DataFrame, terms: str | Sequence[str] | None, groups: Mapping[str, Sequence[str]]
) -> pl.DataFrame:
    """The rows of these terms, or all. A categorical term stands for each of its levels."""
    if terms is None:
        return table
    asked = [terms] if isinstance(terms, str) else terms
    names = [name for term in asked for name in groups.get(term, [term])]
    _check_terms(names, table["term"].unique(maintain_order=True).to_list(), groups)
    return table.filter(pl.col("term").is_in(names))


def _check_terms(asked: Iterable[str], names: Sequence[str], groups: Iterable[str]) -> None:
    for name in asked:
        if name not in names:
            raise RecurError(f"the fit has no term `{name}`; {suggestion(name, [*names, *groups])}")


class Fit(ABC):
    """A fitted model. Print it for a summary."""

    n_subjects: int
    n_rows: int

    @abstractmethod
    def tidy(self) -> pl.DataFrame:
        """`term, estimate, std_error, statistic, p_value, conf_low, conf_high`."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _charts(self) -> dict[str, Chart]:
        """The report's charts, by heading."""

    def _full_summary(self) -> Summary:
        """The report's text, where it says more than the printed summary."""
        return self._summary()

    def report(self, path: str | Path) -> Path:
        """Write the summary and charts to one HTML file that opens offline; return its path."""
        from polars_recur.charts.report import page

        Path(path).write_text(page(self._full_summary(), self._charts()), encoding="utf-8")
        return Path(path)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


class IterativeFit(Fit):
    """A fit with one vector of parameters and their covariance."""

    converged: bool
    _names: Sequence[str]  # distinct, in the order of `tidy()`
    _estimate: Floats
    _covariance: Floats
    _groups: Mapping[str, Sequence[str]] = {}  # a formula term's parameters, such as its levels

    def tidy(self, *, level: float = 0.95) -> pl.DataFrame:
        """`term, estimate, std_error, statistic, p_value, conf_low, conf_high`."""
        return tidy_table(self._names, self._estimate, np.diag(self._covariance), level)

    def vcov(self) -> Floats:
        """The covariance matrix of the estimates, in the order of `tidy()`."""
        return self._covariance.copy()

    def wald(self, *terms: str | Mapping[str, float]) -> pl.DataFrame:
        """Test jointly that terms are zero: one row of `statistic`, `df` and `p_value`.

        A term is a name in `tidy()`, a categorical term of the formula (all its levels), or a
        linear combination such as `{"arm[T.b]": 1, "arm[T.c]": -1}`.
        """
        rows = [row for term in terms for row in self._combinations(term)]
        if not rows or not all(row.any() for row in rows):
            raise RecurError("`wald` needs a term to test; `tidy()` lists them")
        return chi_squared_table(inference.wald(self._estimate, self._covariance, np.array(rows)))

    def wald_at(self, values: Mapping[str, float]) -> pl.DataFrame:
        """Test jointly that terms have these values: one row of `statistic`, `df` and `p_value`.

        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.wald_at({"Intercept": -0.5, "treated": 1})["df"].item()
        2
        """
        if not isinstance(values, Mapping) or not values:
            raise RecurError(f'`wald_at` takes terms and values, as in {{"x": 1}}; got {values!r}')
        distance = self._estimate - self._combination(values)
        rows = np.array([self._combination({name: 1}) for name in values])
        return chi_squared_table(inference.wald(distance, self._covariance, rows))

    def contrast(self, weights: Mapping[str, float], *, level: float = 0.95) -> pl.DataFrame:
        """Estimate a linear combination, such as `{"arm[T.b]": 1, "arm[T.c]": -1}`."""
        row = self._combination(weights)
        used = row != 0
        estimate = row[used] @ self._estimate[used]
        variance = row[used] @ self._covariance[np.ix_(used, used)] @ row[used]
        label = " ".join(f"{weight:+g} {name}" for name, weight in weights.items())
        return tidy_table([label], np.array([estimate]), np.array([variance]), level)

    def _combinations(self, term: str | Mapping[str, float]) -> list[Floats]:
        if isinstance(term, str):
            return [self._combination({name: 1}) for name in self._groups.get(term, [term])]
        if isinstance(term, Mapping):
            return [self._combination(term)]
        return [row for each in term for row in self._combinations(each)]

    def _combination(self, weights: Mapping[str, float]) -> Floats:
        if not isinstance(weights, Mapping) or not weights:
            raise RecurError(f'give terms and their weights, as in {{"x": 1}}; got {weights!r}')
        _check_terms(weights, self._names, self._groups)
        for name, weight in weights.items():
            check_number(name, weight, least=-_LARGEST, most=_LARGEST)
        return np.array([weights.get(name, 0) for name in self._names], dtype=np.float64)
