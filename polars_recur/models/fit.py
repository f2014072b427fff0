"""What every fit has: a summary, cautions, totals, a report, and a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import polars as pl

from polars_recur.charts.description import Coefficient, Description, Origin, Sample
from polars_recur.charts.paper.columns import Results
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.design.study import Study
from polars_recur.docstrings import documented
from polars_recur.errors import check_choice, plural
from polars_recur.labels import GivenLabels
from polars_recur.models.maketables import MaketablesHooks
from polars_recur.models.saving import LackingRowsError, Savable, kept
from polars_recur.options import Message, Option, option
from polars_recur.solvers.variance import degrees_of_freedom

FEW_UNITS = 40

# The method of `plot` that draws each of a report's charts, with its options.
Figures: TypeAlias = dict[str, dict[str, Any]]


def few_units(n_units: int, cluster: str | None) -> str:
    units = plural(n_units, "subject" if cluster is None else "cluster")
    return (
        f"with {units}, fewer than {FEW_UNITS}, robust standard errors tend to be too small; use "
        + option("se", "jackknife")
    )


def kinds(fit: Fit) -> Sequence[str]:
    """Its choices of `se`, with the default first."""
    return fit._errors


class Fit(Savable, MaketablesHooks, ABC):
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
    _time = TimeScale()
    _saved = {
        **{name: name for name in ("n_subjects", "n_rows", "n_clusters", "n_events", "loglik")},
        "cluster": "_cluster",
        "kinds_of_error": "_errors",
        "time": "_time",
    }

    def _count(self, study: Study) -> None:
        """Take the totals, the time, and the cautions about the table, from a study."""
        tally = study.tally
        self.n_subjects, self.n_rows = tally.n_subjects, tally.n_rows
        self.n_clusters, self._time = tally.n_units, TimeScale.of(study.clock)
        self._cluster, self._table_cautions = study.keys.cluster, study.used_rows.cautions

    @kept("summary")
    def _shown(self) -> Summary:
        return self._with_shared_cautions(self._summary())

    @kept("report")
    def _reported(self) -> tuple[Summary, Figures]:
        return self._with_shared_cautions(self._full_summary()), self._figures()

    @kept("description")
    def _described(self) -> Description:
        return self._describe().with_origin(self._origin, [self._time.column])

    @kept("cautions_of_errors", se=kinds, warns=False)
    def _raised_by(self, se: str) -> list[str]:
        """The cautions that only asking for this kind of standard error brings."""
        before = self.cautions
        self.tidy(se)
        return [each for each in self.cautions if each not in before]

    @property
    def cautions(self) -> list[str]:
        """Each reason why this is no ordinary result. They head the summary."""
        return list(self._shown().cautions)

    @kept()
    def glance(self) -> pl.DataFrame:
        """The fit's totals.

        Returns
        -------
        DataFrame
            One row: `n_subjects`, `n_clusters`, `n_rows`, and the model's own, such as `n_events`.

        Examples
        --------
        >>> pr.Panel(pr.simulate.trial(200)).gee("y ~ treated").glance()["n_subjects"].item()
        200
        """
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

    def _df(self, se: str | None) -> float:
        return float(degrees_of_freedom(se or self._errors[0], self.n_clusters))

    @abstractmethod
    def tidy(self, se: Any = None, *, level: float = 0.95) -> pl.DataFrame:
        """`term, estimate, std_error, statistic, p_value, conf_low, conf_high`."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def _figures(self) -> Figures:
        return {}

    def _term_tests(self, se: str) -> dict[tuple[str | None, str], float | None]:
        """The p-value of each whole term, by its equation and its name."""
        return {}

    def _describe(self) -> Description:
        """Each model says more, in its `description.py`."""
        coefficients = tuple(Coefficient(name, name) for name in self.tidy()["term"])
        sample = Sample(self.n_subjects, self.n_rows, self.n_clusters, self._cluster)
        return Description(self._summary().title, coefficients, sample)

    def _full_summary(self) -> Summary:
        """The report's text, where it says more than the printed summary."""
        return self._summary()

    @documented
    def report(
        self, path: str | Path, *, title: str | None = None, labels: GivenLabels | None = None
    ) -> Path:
        """Write one HTML file that opens offline, with the results and how they came about.

        It has the summary, charts, the flow of rows, a paragraph on the methods with references,
        the call, the date and the version. A loaded fit leaves out the charts that need its rows.

        Parameters
        ----------
        path
            The file. It needs the extra `charts`.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.report("fit.html", title="Primary analysis").name
        'fit.html'
        """
        from polars_recur.charts.report import page, write_page

        (summary, figures), charts = self._reported(), []
        for name, options in figures.items():
            with suppress(LackingRowsError):
                charts.append(attrgetter(f"plot.{name}")(self)(**options, labels=labels))
        return write_page(path, page(summary, charts, title=title, description=self._described()))

    def _try_out(self) -> None:
        repr(self), self.tidy(), self.glance(), self._described()

    def __repr__(self) -> str:
        return self._shown().text()

    def _repr_html_(self) -> str:
        return self._shown().html()


def summary_of(fit: Fit) -> Summary:
    """What printing the fit shows."""
    return fit._shown()


def description_of(fit: Fit) -> Description:
    """What tables, figures and reports need to know besides the numbers."""
    return fit._described()


def time_of(fit: Fit) -> TimeScale:
    return fit._time


def results_of(fit: Fit, se: str | None, level: float) -> Results:
    """For a table or a forest plot. Advice on `se` that has been followed is not repeated."""
    se = fit._errors[0] if se is None else se
    check_choice("se", se, fit._errors)
    raised, taken = fit._raised_by(se), Option("se", se)
    cautions = [
        each
        for each in dict.fromkeys([*fit.cautions, *raised])
        if se == fit._errors[0] or taken not in Message(each).options
    ]
    tidy = fit.tidy(se, level=level)
    return Results(fit._described(), tidy, se, level, fit._term_tests(se), cautions)


def origin_of(fit: Fit) -> Origin:
    return fit._origin


F = TypeVar("F", bound=Fit)


def with_origin(fit: F, origin: Origin) -> F:
    """For a fit that has just been made."""
    fit._origin = origin
    return fit
