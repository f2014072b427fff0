"""What every fit has: one tidy table, one way to summarise and report, and one Wald test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import polars as pl

from polars_recur.charts.description import Coefficient, Description, Origin, Sample
from polars_recur.charts.summary import Summary
from polars_recur.design.study import Study
from polars_recur.errors import RecurError, check_choice, check_number, plural, suggestion
from polars_recur.models.curves import Curves
from polars_recur.options import option
from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.variance import degrees_of_freedom

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

FEW_UNITS = 40
_LARGEST = float(np.finfo(np.float64).max)


def check_level(level: float) -> None:
    if not isinstance(level, float) or not 0 < level < 1:
        raise RecurError(
            option("level") + f" must lie between 0 and 1, such as 0.95; got {level!r}"
        )


def estimates(
    estimate: Floats, variance: Floats, level: float = 0.95, df: float = np.inf
) -> pl.DataFrame:
    """The numeric columns of a tidy table, by t on `df`. What cannot be estimated is null."""
    check_level(level)
    error = inference.standard_error(variance)
    margin = inference.half_width(level, df) * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "statistic": estimate / error,
        "p_value": inference.two_sided_p(estimate / error, df),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
    }
    return pl.DataFrame([pl.Series(*column, nan_to_null=True) for column in columns.items()])


def tidy_table(
    terms: Sequence[str],
    estimate: Floats,
    variance: Floats,
    level: float = 0.95,
    df: float = np.inf,
) -> pl.DataFrame:
    term = pl.Series("term", terms, dtype=pl.String)
    return estimates(estimate, variance, level, df).insert_column(0, term)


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


def few_units(n_units: int, cluster: str | None) -> str:
    units = plural(n_units, "subject" if cluster is None else "cluster")
    return (
        f"with {units}, fewer than {FEW_UNITS}, robust errors tend to be too small; use "
        + option("se", "jackknife")
    )


class Fit(ABC):
    """A fitted model. Print it for a summary.

    `n_clusters` counts the independent units: the clusters, or without `cluster=` the subjects.
    """

    n_subjects: int
    n_rows: int
    n_clusters: int
    _cluster: str | None = None
    _table_cautions: Sequence[str] = ()
    _errors: Sequence[str] = ("model",)  # the choices of `se`, with the default first
    _origin = Origin()

    def _count(self, study: Study) -> None:
        """Take the totals, and the cautions about the table, from a study."""
        tally = study.tally
        self.n_subjects, self.n_rows, self.n_clusters = (
            tally.n_subjects,
            tally.n_rows,
            tally.n_units,
        )
        self._cluster, self._table_cautions = study.keys.cluster, study.used_rows.cautions

    @property
    def cautions(self) -> list[str]:
        """Each reason why this is no ordinary result. They head the summary."""
        return list(summary_of(self).cautions)

    def glance(self) -> pl.DataFrame:
        """One row of totals: `n_subjects`, `n_clusters`, `n_rows`, and the model's own."""
        counts = {name: getattr(self, name) for name in ("n_subjects", "n_clusters", "n_rows")}
        return pl.DataFrame([{**counts, **self._totals()}]).fill_nan(None)

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {}

    def _with_shared_cautions(self, summary: Summary) -> Summary:
        cautions = [*self._table_cautions, *summary.cautions]
        is_robust = self._errors[0] == "robust"
        if is_robust and "jackknife" in self._errors and self.n_clusters < FEW_UNITS:
            cautions.append(few_units(self.n_clusters, self._cluster))
        return replace(summary, cautions=list(dict.fromkeys(cautions)))

    @abstractmethod
    def tidy(self) -> pl.DataFrame:
        """`term, estimate, std_error, statistic, p_value, conf_low, conf_high`."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _charts(self) -> dict[str, Chart]:
        """The report's charts, by heading."""

    def _describe(self) -> Description:
        """Each model says more, in its `description.py`."""
        coefficients = tuple(Coefficient(name, name) for name in self.tidy()["term"])
        sample = Sample(self.n_subjects, self.n_rows, self.n_clusters, self._cluster)
        return Description(self._summary().title, coefficients, sample)

    def _full_summary(self) -> Summary:
        """The report's text, where it says more than the printed summary."""
        return self._summary()

    def report(self, path: str | Path) -> Path:
        """Write the summary and charts to one HTML file that opens offline; return its path."""
        from polars_recur.charts.report import page, write_page

        summary = self._with_shared_cautions(self._full_summary())
        return write_page(path, page(summary, self._charts()))

    def __repr__(self) -> str:
        return summary_of(self).text()

    def _repr_html_(self) -> str:
        return summary_of(self).html()


def summary_of(fit: Fit) -> Summary:
    """What printing the fit shows."""
    return fit._with_shared_cautions(fit._summary())


def description_of(fit: Fit) -> Description:
    """What tables, figures and reports need to know besides the numbers."""
    return fit._describe().with_origin(fit._origin)


def origin_of(fit: Fit) -> Origin:
    return fit._origin


F = TypeVar("F", bound=Fit)


def with_origin(fit: F, origin: Origin) -> F:
    """For a fit that has just been made."""
    fit._origin = origin
    return fit


class CoefficientFit(Fit):
    """A fit with one vector of parameters and their covariance."""

    _names: Sequence[str]  # distinct, in the order of `tidy()`
    _estimate: Floats
    _covariance: Floats  # of the default kind
    _groups: Mapping[str, Sequence[str]] = {}  # a formula term's parameters, such as its levels

    def tidy(self, se: Any = None, *, level: float = 0.95) -> pl.DataFrame:
        """`term, estimate, std_error, statistic, p_value, conf_low, conf_high`.

        `se` chooses among the model's kinds of error. `"jackknife"` gives t intervals.
        """
        variance = np.diag(self.vcov(se))
        return tidy_table(self._names, self._estimate, variance, level, self._df(se))

    def vcov(self, se: str | None = None) -> Floats:
        """The covariance matrix of the estimates, in the order of `tidy()`."""
        if se is None or se == self._errors[0]:
            return self._covariance.copy()
        check_choice("se", se, self._errors)
        return self._other_covariance(se).copy()

    def _other_covariance(self, se: str) -> Floats:
        """A model with more than one kind of error gives the others here."""
        return self._covariance

    def _df(self, se: str | None) -> float:
        return float(degrees_of_freedom(se or self._errors[0], self.n_clusters))

    def test_terms(self, se: str | None = None) -> pl.DataFrame:
        """One Wald test for each term of the formula, whatever its number of columns.

        Parameters
        ----------
        se
            The kind of standard error, as in `tidy()`; by default the fit's own.

        Returns
        -------
        DataFrame
            `term, statistic, df, p_value`, after `model` if there are several equations. Each term
            is tested with all others in the model, so beside an interaction a main effect is that
            at the reference level.

        Examples
        --------
        >>> rows = pr.simulate.cohort(300, 60, seed=1)
        >>> fit = pr.Panel(rows, id="child", time="day").gee("ill ~ poor + spline(age, df=3)")
        >>> fit.test_terms().select("term", "df").rows()
        [('poor', 1), ('spline(age, df=3)', 3)]
        """
        own, every = self._describe().coefficients, np.eye(len(self._names))
        terms = dict.fromkeys((each.equation, each.term) for each in own if each.role == "effect")
        covariance, df = self.vcov(se), self._df(se)
        rows = []
        for equation, term in terms:
            chosen = every[[(each.equation, each.term) == (equation, term) for each in own]]
            test = inference.wald(self._estimate, covariance, chosen, df)
            rows.append({"model": equation, "term": term, **asdict(test)})
        schema = {"model": str, "term": str, "statistic": float, "df": int, "p_value": float}
        table = pl.DataFrame(rows, schema=schema).fill_nan(None)
        return table if any(each.equation for each in own) else table.drop("model")

    def curve(
        self,
        term: str | None = None,
        *,
        at: float | Sequence[float] | None = None,
        reference: float | None = None,
        given: Mapping[str, Any] | None = None,
        se: str | None = None,
        level: float = 0.95,
    ) -> pl.DataFrame:
        """The curve of a `spline`, `season` or `lag_spline`, with pointwise confidence intervals.

        Parameters
        ----------
        term
            The term, or the column in it. It may be left out if the formula has only one curve.
        at
            The values, days of the year or lags at which to give it; by default the whole range.
        reference
            The value at which the curve is 0. By default a spline's middle knot, which for an even
            `df` is the median. A season is about its mean, and a lag is against no event.
        given
            Values of what the term interacts with, as in `{"treated": [0, 1]}`. A categorical term
            has all its levels by default.
        se
            The kind of standard error, as in `tidy()`; by default the fit's own.
        level
            The confidence level.

        Returns
        -------
        DataFrame
            `term`, `value` and the columns of `tidy()`, on the scale of the linear predictor; for
            the additive model, the mean difference in probability in one step. With an interaction
            there is a `group`, and with several equations a `model`. A model that has ratios adds
            `ratio, ratio_low, ratio_high`.

        References
        ----------
        Stone and Koo (1985); Gasparrini, Armstrong and Kenward (2010).

        Examples
        --------
        >>> rows = pr.simulate.cohort(300, 60, seed=1)
        >>> fit = pr.Panel(rows, id="child", time="day").gee("ill ~ spline(age, df=3)")
        >>> fit.curve("age", at=[6, 12, 24], reference=12)["ratio"][1]
        1.0
        """
        description = self._describe()
        curves = Curves.of(description, term, at, reference, given)
        estimate, variance = curves.moments(self._estimate, self.vcov(se))
        n = self._n_summed
        table = curves.labels.hstack(estimates(estimate / n, variance / n**2, level, self._df(se)))
        if description.ratio is None:
            return table
        ratios = {"ratio": "estimate", "ratio_low": "conf_low", "ratio_high": "conf_high"}
        return table.with_columns(**{new: pl.col(old).exp() for new, old in ratios.items()})

    @property
    def _n_summed(self) -> int:
        """How many steps' effects a coefficient adds up."""
        return 1

    def wald(self, *terms: str | Mapping[str, float], se: str | None = None) -> pl.DataFrame:
        """Test jointly that terms are zero: one row of `statistic`, `df` and `p_value`.

        A term is a name in `tidy()`, a categorical term of the formula (all its levels), or a
        linear combination such as `{"arm[T.b]": 1, "arm[T.c]": -1}`.
        """
        rows = [row for term in terms for row in self._combinations(term)]
        if not rows or not all(row.any() for row in rows):
            raise RecurError("`wald` needs a term to test; `tidy()` lists them")
        test = inference.wald(self._estimate, self.vcov(se), np.array(rows), self._df(se))
        return chi_squared_table(test)

    def wald_at(self, values: Mapping[str, float], *, se: str | None = None) -> pl.DataFrame:
        """Test jointly that terms have these values: one row of `statistic`, `df` and `p_value`.

        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.wald_at({"Intercept": -0.5, "treated": 1})["df"].item()
        2
        """
        if not isinstance(values, Mapping) or not values:
            raise RecurError(f'`wald_at` takes terms and values, as in {{"x": 1}}; got {values!r}')
        distance = self._estimate - self._combination(values)
        rows = np.array([self._combination({name: 1}) for name in values])
        return chi_squared_table(inference.wald(distance, self.vcov(se), rows, self._df(se)))

    def contrast(
        self, weights: Mapping[str, float], *, se: str | None = None, level: float = 0.95
    ) -> pl.DataFrame:
        """Estimate a linear combination, such as `{"arm[T.b]": 1, "arm[T.c]": -1}`."""
        row = self._combination(weights)
        used = row != 0
        estimate = row[used] @ self._estimate[used]
        variance = row[used] @ self.vcov(se)[np.ix_(used, used)] @ row[used]
        label = " ".join(f"{weight:+g} {name}" for name, weight in weights.items())
        return tidy_table([label], np.array([estimate]), np.array([variance]), level, self._df(se))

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


class IterativeFit(CoefficientFit):
    """A fit whose parameters were found by iteration."""

    converged: bool

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {"converged": self.converged}


def term_groups(fit: CoefficientFit) -> Mapping[str, Sequence[str]]:
    """The parameters of each of the formula's terms."""
    return fit._groups
