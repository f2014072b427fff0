"""The curve of a spline, a season or a spline over lags, as combinations of the coefficients."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np
import polars as pl

from polars_recur.charts.description import Coefficient, Description, Variable
from polars_recur.errors import RecurError, listing, suggestion
from polars_recur.formula.bases import LagSpline, Season, Spline, values_of
from polars_recur.formula.factors import Factor, read_call
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.values import shown

MOST_VALUES = 10_000
MOST_GROUPS = 100
_POINTS = 101
_NEW_YEAR = 0.25  # days past a season's angle 0, on average over the leap years


@dataclass(frozen=True)
class Shape:
    """A factor of several columns, as a function of one number."""

    variable: Variable

    @cached_property
    def factor(self) -> Factor:
        return read_call(self.variable.name)[1][0]

    @cached_property
    def basis(self) -> Spline | Season | LagSpline:
        assert self.factor.basis is not None
        return Spline.of(knots=self.variable.knots) if self.variable.knots else self.factor.basis

    @property
    def is_yearly(self) -> bool:
        return isinstance(self.basis, Season) and self.basis.period is None

    def grid(self, reference: float | None) -> Floats:
        match self.basis:
            case LagSpline():
                return np.array(self.basis.lags, dtype=np.float64)
            case Season(period=None):
                return np.arange(1.0, 366)
            case Season(period=period):
                return np.linspace(0, period or 0, _POINTS)
        first, *_, last = self.variable.knots
        within = [] if reference is None or not first <= reference <= last else [reference]
        return np.union1d(np.linspace(first, last, _POINTS).round(12), within)

    def reference(self, given: object) -> float | None:
        """A season is about its own mean, and a lag is against no event."""
        if given is None:
            return float(np.median(self.variable.knots)) if self.variable.knots else None
        if isinstance(self.basis, LagSpline):
            raise RecurError(
                "a spline over lags is against no event; leave out " + option("reference")
            )
        return float(_numbers("reference", [given])[0])

    def columns(self, at: Floats) -> Floats:
        """[values, columns]."""
        if isinstance(basis := self.basis, LagSpline):
            if ((at < basis.first) | (at > basis.last)).any():
                raise RecurError(
                    f"`{self.variable.name}` has lags {basis.first} to {basis.last} only; got "
                    f"{at.min():g} to {at.max():g}"
                )
            return basis.weights(at)
        return values_of(basis, at - 1 + _NEW_YEAR if self.is_yearly else at)

    def place(self, coefficient: Coefficient) -> int:
        """Which of its columns a coefficient has."""
        own = self.variable.name
        labels = self.basis.columns(pl.lit(0), own)
        return next(j for j, label in enumerate(labels) if f"{own}[{label}]" in coefficient.name)


@dataclass(frozen=True)
class Curves:
    """One curve for each equation and each value of what the factor interacts with."""

    shape: Shape
    reference: float | None
    modifiers: list[Variable]
    labels: pl.DataFrame  # `term`, `value`, and where needed `model` and `group`
    rows: Floats  # [labels, coefficients]
    of_rows: list[tuple[str | None, dict[Variable, Any]]]  # the equation and group of each

    @staticmethod
    def of(
        description: Description, term: str | None, at: object, reference: object, given: object
    ) -> "Curves":
        shape = _choose(description, term)
        name, against = shape.variable.name, shape.reference(reference)
        own = {j: c for j, c in enumerate(description.coefficients) if name in dict(c.parts)}
        if any(each.marker == "dynamic" for each in own.values()):
            raise RecurError(
                f"each column of `{name}` is residualised on those before it, so their "
                "coefficients make no curve; take it out of `dynamic`"
            )
        values = shape.grid(against) if at is None else _numbers("at", at)
        columns = shape.columns(values)
        if against is not None:
            columns = columns - shape.columns(np.array([against]))
        others = dict.fromkeys(n for each in own.values() for n, _ in each.parts if n != name)
        modifiers = [description.variables[each] for each in others]
        groups, labels, blocks, of_rows = _groups(name, modifiers, given), [], [], []
        for equation, group in product(dict.fromkeys(c.equation for c in own.values()), groups):
            rows = np.zeros((len(values), len(description.coefficients)))
            for j, coefficient in own.items():
                if coefficient.equation == equation:
                    rows[:, j] = columns[:, shape.place(coefficient)] * _weight(coefficient, group)
            names = {
                "model": equation,
                "term": name,
                "group": ", ".join(map(shown, group.values())),
            }
            labels.append(pl.DataFrame({**{k: v for k, v in names.items() if v}, "value": values}))
            blocks.append(rows)
            of_rows += [(equation, group)] * len(values)
        return Curves(shape, against, modifiers, pl.concat(labels), np.vstack(blocks), of_rows)

    def moments(self, estimate: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Each point's estimate and variance. It is unknown only if one of its own parts is."""
        uses = self.rows != 0
        unknown = ~np.isfinite(estimate), ~np.isfinite(np.diag(covariance))
        value = self.rows @ np.where(unknown[0], 0, estimate)
        spread = self.rows @ np.where(np.isfinite(covariance), covariance, 0)
        variance = (spread * self.rows).sum(1)
        return (
            np.where(uses @ unknown[0], np.nan, value),
            np.where(uses @ (unknown[0] | unknown[1]), np.nan, variance),
        )


def shapes_of(description: Description) -> list[Shape]:
    return [Shape(each) for each in description.variables.values() if each.is_curve]


def _choose(description: Description, term: str | None) -> Shape:
    shapes = shapes_of(description)
    names = [shape.variable.name for shape in shapes]
    if not shapes:
        raise RecurError(
            "the fit has no curve; put spline(x), season(date) or lag_spline(x, 28) in its formula"
        )
    spelt = None if term is None else _squeezed(str(term))
    found = [
        shape
        for shape in shapes
        if spelt in (None, _squeezed(shape.variable.name), _squeezed(shape.factor.argument))
        or (term,) == shape.factor.columns
    ]
    if not found:
        raise RecurError(f"the fit has no curve of `{term}`; {suggestion(str(term), names)}")
    if len(found) > 1:
        raise RecurError(f"the fit has the curves {listing(names)}; name one in " + option("term"))
    return found[0]


def _squeezed(text: str) -> str:
    return text.replace(" ", "")


def _several(given: object) -> Iterable[Any]:
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _numbers(name: str, given: object) -> Floats:
    listed = list(islice(_several(given), MOST_VALUES + 1))
    if not 0 < len(listed) <= MOST_VALUES:
        raise RecurError(option(name) + f" must list 1 to {MOST_VALUES:,} numbers")
    for each in listed:
        if not isinstance(each, numbers.Real | np.bool_) or not np.isfinite(float(each)):
            raise RecurError(option(name) + f" takes finite numbers; got {each!r}")
    return np.array(listed, dtype=np.float64)


def _groups(name: str, modifiers: Sequence[Variable], given: object) -> list[dict[Variable, Any]]:
    """Each combination of the modifiers' values."""
    if not isinstance(given, Mapping | None):
        raise RecurError(
            option("given") + f' takes values by name, as in {{"x": 1}}; got {given!r}'
        )
    left, choices = dict(given or {}), list[tuple[Any, ...]]()
    for variable in modifiers:
        key = next((k for k in (variable.name, variable.column) if k in left), None)
        if variable.is_curve:
            raise RecurError(f"`{name}` interacts with the curve `{variable.name}`; use `predict`")
        if variable.levels:
            choices.append(variable.levels if key is None else _levels(variable, left.pop(key)))
        elif variable.name in left:
            values = _numbers("given", left.pop(variable.name)).tolist()
            choices.append(tuple(int(each) if each.is_integer() else each for each in values))
        else:
            raise RecurError(
                f"`{name}` interacts with `{variable.name}`; say at which values to draw it, as in "
                + option("given", {variable.name: [0, 1]})
            )
    if left:
        raise RecurError(
            f"`{name}` does not interact with {listing(left)}; leave it out of " + option("given")
        )
    groups = list(islice(product(*choices), MOST_GROUPS + 1))
    if len(groups) > MOST_GROUPS:
        raise RecurError(
            f"`{name}` has over {MOST_GROUPS} curves; choose some with " + option("given")
        )
    return [dict(zip(modifiers, group, strict=True)) for group in groups]


def _levels(variable: Variable, given: object) -> tuple[str, ...]:
    asked = tuple(map(shown, _several(given)))
    if not asked or not set(asked) <= set(variable.levels):
        known = listing(variable.levels, most=20)
        raise RecurError(f"the levels of `{variable.name}` are {known}; got {given!r}")
    return asked


def _weight(coefficient: Coefficient, group: Mapping[Variable, Any]) -> float:
    """The product of a coefficient's other parts."""
    parts, weight = dict(coefficient.parts), 1.0
    for variable, value in group.items():
        if variable.name in parts:
            weight *= parts[variable.name] == value if variable.levels else value
    return weight
