"""The charts that fits share. Each model's `plots.py` adds its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, Unpack, cast

import polars as pl

from polars_recur.charts.look import Look, chart, labels_of
from polars_recur.charts.paper.columns import Column, Style
from polars_recur.charts.words import Words, confidence
from polars_recur.formula.bases import LagSpline
from polars_recur.models.coefficients import CoefficientFit, term_groups
from polars_recur.models.curves import Curves, Shape
from polars_recur.models.fit import description_of, results_of, time_of
from polars_recur.models.tidy import of_terms

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Canvas, Chart

Terms: TypeAlias = str | Sequence[str] | None
F = TypeVar("F")


class FitPlots(Generic[F]):
    """Altair charts of a fit. `F` is what they ask of it, since its class imports them."""

    def __init__(self, fit: F) -> None:
        self._fit = fit
        self._any: Any = cast(Any, fit)
        self._about = description_of(self._any)

    def _canvas(self, look: Look) -> Canvas:
        from polars_recur.charts.canvas import Canvas

        canvas = Canvas(look, Words.of_fit(self._about, labels_of(look)), time_of(self._any))
        has_converged = getattr(self._fit, "converged", True)
        return canvas if has_converged else canvas.cautioning("The fit did not converge.")

    def _of_terms(self, table: pl.DataFrame, terms: Terms) -> pl.DataFrame:
        return of_terms(table, terms, term_groups(self._any))


class EstimatePlots(FitPlots[F]):
    """Altair charts of a fit's coefficients."""

    @chart()
    def forest(
        self,
        terms: Terms = None,
        *,
        se: str | None = None,
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """A forest plot: ratios on a logarithmic axis, with reference levels and the numbers.

        A model that has no ratios shows its coefficients. `pr.forest` draws several fits.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated + time")
        >>> chart = fit.plot.forest(labels={"treated": ("Arm", {0: "Placebo", 1: "Drug"})})
        """
        return self._forest(terms, se, level, look, as_ratios=True)

    @chart()
    def estimates(
        self,
        terms: Terms = None,
        *,
        se: str | None = None,
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """The coefficients of `tidy()` with their confidence intervals, on a linear axis.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).gee("y ~ treated").plot.estimates(width=200)
        """
        return self._forest(terms, se, level, look, as_ratios=False)

    @chart(like=CoefficientFit.curve)
    def curve(
        self,
        term: str | None = None,
        *,
        reference: float | None = None,
        given: Mapping[str, Any] | None = None,
        se: str | None = None,
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """The curve of a `spline`, `season` or `lag_spline`, within its pointwise band.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.cohort(100, 30), id="child", time="day")
        >>> chart = panel.gee("ill ~ spline(age, df=3)").plot.curve(reference=12)
        """
        from polars_recur.charts.curves import curve

        canvas, about = self._canvas(look), self._about
        curves = Curves.of(about, term, None, reference, given)
        table = self._any.curve(term, reference=reference, given=given, se=se, level=level)
        if about.ratio is not None:
            table = table.with_columns(
                estimate="ratio", conf_low="ratio_low", conf_high="ratio_high"
            )
        variable, words = curves.shape.variable, canvas.words
        names = [
            ", ".join(
                [
                    *[about.equations.get(equation or "", "")] * ("model" in table.columns),
                    *(
                        words.group(each.column or each.name, value)
                        for each, value in group.items()
                    ),
                ]
            )
            for equation, group in curves.of_rows
        ]
        name = words.column(variable.column or variable.name)
        measure = about.ratio_name or about.scale
        if about.scale == "Cumulative coefficient":
            measure = f"Difference in probability in one {canvas.time.steps()}"
        since = "time since " * isinstance(curves.shape.basis, LagSpline)
        against = "" if curves.reference is None else f", against {curves.reference:.4g}"
        return curve(
            canvas,
            table.with_columns(group=pl.Series(names)),
            title=f"{measure} by {since}{name}{against}",
            key=confidence(level, se, "pointwise"),
            x=_axis_of(curves.shape, name, canvas.time.steps(plural=True)),
            y=measure + " (log scale)" * (about.ratio is not None),
            is_ratio=about.ratio is not None,
        )

    def _forest(
        self, terms: Terms, se: str | None, level: float, look: Look, *, as_ratios: bool
    ) -> Chart:
        from polars_recur.charts.forest import forest

        results = results_of(self._any, se, level)
        # Of several models, one with a far intercept would flatten the others.
        style = Style(
            labels_of(look), as_ratios=as_ratios, intercept=False if self._about.equations else None
        )
        if terms is not None:
            style = replace(style, terms=self._named(results.tidy, terms))
        return forest(self._canvas(look), [Column(results, style)], [])

    def _named(self, tidy: pl.DataFrame, terms: Terms) -> list[str]:
        groups: dict[str, list[str]] = {}
        for each in self._about.coefficients:
            groups.setdefault(each.term, []).append(each.name)
        return of_terms(tidy, terms, groups)["term"].to_list()


def _axis_of(shape: Shape, name: str, steps: str) -> str:
    if isinstance(shape.basis, LagSpline):
        return f"Lag ({steps})"
    return "Day of the year" if shape.is_yearly else name
