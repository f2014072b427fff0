"""Fits with one vector of parameters and their covariance: tables, tests and contrasts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_choice, check_number
from polars_recur.models.curves import Curves
from polars_recur.models.fit import Fit, description_of, kinds
from polars_recur.models.saving import kept
from polars_recur.models.tidy import check_terms, chi_squared_table, estimates, tidy_table
from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Floats

_LARGEST = float(np.finfo(np.float64).max)


class CoefficientFit(Fit):
    """A fit with one vector of parameters and their covariance."""

    _names: Sequence[str]  # distinct, in the order of `tidy()`
    _estimate: Floats
    _covariance: Floats  # of the default kind
    _groups: Mapping[str, Sequence[str]] = {}  # a formula term's parameters, such as its levels
    _saved = {"terms": "_names", "estimates": "_estimate", "groups": "_groups"}

    @documented
    def tidy(self, se: Any = None, *, level: float = 0.95) -> pl.DataFrame:
        """The estimates, on the scale of the linear predictor.

        Returns
        -------
        DataFrame
            `term, estimate, std_error, statistic, p_value, conf_low, conf_high`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.tidy("jackknife")["term"].to_list()
        ['Intercept', 'treated']
        """
        variance = np.diag(self.vcov(se))
        return tidy_table(self._names, self._estimate, variance, level, self._df(se))

    @documented
    def vcov(self, se: str | None = None) -> Floats:
        """The covariance matrix of the estimates, in the order of `tidy()`.

        Returns
        -------
        numpy.ndarray
            A square matrix.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.vcov().shape
        (2, 2)
        """
        se = self._errors[0] if se is None else se
        check_choice("se", se, self._errors)
        return self._vcov(se).copy()

    @kept("covariance", se=kinds)
    def _vcov(self, se: str) -> Floats:
        return self._covariance if se == self._errors[0] else self._other_covariance(se)

    def _other_covariance(self, se: str) -> Floats:
        """A model with more than one kind of standard error gives the others here."""
        return self._covariance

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
        own, every = description_of(self).coefficients, np.eye(len(self._names))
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
        description = description_of(self)
        curves = Curves.of(description, term, at, reference, given)
        estimate, variance = curves.moments(self._estimate, self.vcov(se))
        n = self._n_summed
        table = curves.labels.hstack(estimates(estimate / n, variance / n**2, level, self._df(se)))
        if description.ratio is None:
            return table
        ratios = {"ratio": "estimate", "ratio_low": "conf_low", "ratio_high": "conf_high"}
        return table.with_columns(**{new: pl.col(old).exp() for new, old in ratios.items()})

    def _term_tests(self, se: str) -> dict[tuple[str | None, str], float | None]:
        try:
            tests = self.test_terms(se)
        except RecurError:  # this kind of standard error has no covariances
            return {}
        return {(row.get("model"), row["term"]): row["p_value"] for row in tests.to_dicts()}

    @property
    def _n_summed(self) -> int:
        """How many steps' effects a coefficient adds up."""
        return 1

    @documented
    def wald(self, *terms: str | Mapping[str, float], se: str | None = None) -> pl.DataFrame:
        """Test jointly that terms are zero.

        Parameters
        ----------
        terms
            Each is a name in `tidy()`, a categorical term of the formula (all its levels), or a
            linear combination such as `{"arm[T.b]": 1, "arm[T.c]": -1}`.

        Returns
        -------
        DataFrame
            One row of `statistic, df, p_value`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.wald("Intercept", "treated")["df"].item()
        2
        """
        rows = [row for term in terms for row in self._combinations(term)]
        if not rows or not all(row.any() for row in rows):
            raise RecurError("`wald` needs a term to test; `tidy()` lists them")
        test = inference.wald(self._estimate, self.vcov(se), np.array(rows), self._df(se))
        return chi_squared_table(test)

    @documented
    def wald_at(self, values: Mapping[str, float], *, se: str | None = None) -> pl.DataFrame:
        """Test jointly that terms have these values.

        Parameters
        ----------
        values
            The values, by the terms' names in `tidy()`.

        Returns
        -------
        DataFrame
            One row of `statistic, df, p_value`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.wald_at({"Intercept": -0.5, "treated": 1})["df"].item()
        2
        """
        if not isinstance(values, Mapping) or not values:
            raise RecurError(f'`wald_at` takes terms and values, as in {{"x": 1}}; got {values!r}')
        distance = self._estimate - self._combination(values)
        rows = np.array([self._combination({name: 1}) for name in values])
        return chi_squared_table(inference.wald(distance, self.vcov(se), rows, self._df(se)))

    @documented
    def contrast(
        self, weights: Mapping[str, float], *, se: str | None = None, level: float = 0.95
    ) -> pl.DataFrame:
        """Estimate a linear combination of the coefficients.

        Parameters
        ----------
        weights
            By the terms' names, as in `{"arm[T.b]": 1, "arm[T.c]": -1}`.

        Returns
        -------
        DataFrame
            One row with the columns of `tidy()`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.contrast({"Intercept": 1, "treated": 1})["term"].item()
        '+1 Intercept +1 treated'
        """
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
        check_terms(weights, self._names, self._groups)
        for name, weight in weights.items():
            check_number(name, weight, least=-_LARGEST, most=_LARGEST)
        return np.array([weights.get(name, 0) for name in self._names], dtype=np.float64)


class IterativeFit(CoefficientFit):
    """A fit whose parameters were found by iteration."""

    converged: bool
    _saved = {"converged": "converged"}

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {"converged": self.converged}


def term_groups(fit: CoefficientFit) -> Mapping[str, Sequence[str]]:
    """The parameters of each of the formula's terms."""
    return fit._groups
