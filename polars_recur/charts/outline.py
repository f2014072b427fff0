"""The lines of a table or a forest plot: variables grouped, labelled, with reference levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal, TypeAlias

from polars_recur.charts.description import Coefficient, Description, Variable
from polars_recur.labels import Labels

Kind: TypeAlias = Literal["heading", "reference", "estimate", "curve"]

_FUNCTIONS = ("log", "sqrt", "exp")


@dataclass(frozen=True)
class Line:
    """A `heading` stands over its levels. A `curve`, such as a spline, has only a joint test."""

    kind: Kind
    label: str
    term: str  # of the formula
    variable: str  # the term's label
    positions: tuple[int, ...] = ()  # in `tidy()`: of the estimate, or of all that it stands for
    level: str | None = None  # unlabelled; a line with a level is indented
    equation: str | None = None

    @property
    def whole_label(self) -> str:
        """Without a heading above it."""
        return self.label if self.level is None else f"{self.variable}: {self.label}"


def outline(description: Description, labels: Labels | None = None) -> list[Line]:
    """A line for everything in the fit, in order. `labels` come before the fit's own."""
    namer = _Namer(description, description.labels | (labels or Labels()))
    by_term = groupby(enumerate(description.coefficients), lambda c: (c[1].equation, c[1].term))
    return [
        replace(line, equation=equation)
        for (equation, _), own in by_term
        for line in namer.lines(dict(own))
    ]


@dataclass(frozen=True)
class _Namer:
    description: Description
    labels: Labels

    def lines(self, own: dict[int, Coefficient]) -> Iterator[Line]:
        """Of one term, from its coefficients by position."""
        first, *_ = own.values()
        names = dict.fromkeys(name for each in own.values() for name, _ in each.parts)
        variables = [self.description.variables[name] for name in names]
        label = self.labels.variables.get(first.term) or self._of_term(first, variables)
        whole = Line("heading", label, first.term, label, tuple(own))
        if any(variable.is_curve for variable in variables):
            yield replace(whole, kind="curve")
        elif len(variables) == 1 and (levels := self._levels(variables[0], own)):
            yield whole
            yield from self._by_level(whole, variables[0], levels, own)
        elif any(variable.levels for variable in variables):
            yield whole
            for position, each in own.items():
                text = self.labels.variables.get(each.name) or self._of_levels(each)
                level = ":".join(level or name for name, level in each.parts)
                yield replace(
                    whole, kind="estimate", label=text, positions=(position,), level=level
                )
        else:
            yield replace(whole, kind="estimate")

    def _levels(self, variable: Variable, own: dict[int, Coefficient]) -> dict[str, int | None]:
        """Each level's position, or None for the reference. A labelled 0/1 column has levels."""
        if variable.levels:
            found = {each.parts[0][1]: position for position, each in own.items()}
            return {level: found.get(level) for level in variable.levels}
        column = variable.column or ""
        is_indicator = len(self.labels.values.get(column, {})) == 2 and all(
            self.labels.value(column, code) for code in "01"
        )
        is_plain = variable.form is None
        return {"0": None, "1": next(iter(own))} if is_indicator and is_plain else {}

    def _by_level(
        self,
        whole: Line,
        variable: Variable,
        levels: dict[str, int | None],
        own: dict[int, Coefficient],
    ) -> Iterator[Line]:
        for level, position in levels.items():
            line = replace(whole, label=self._of_level(variable, level), level=level)
            if position is None:
                yield replace(line, kind="reference", positions=())
                continue
            text = self.labels.variables.get(own[position].name) if variable.levels else None
            yield replace(line, kind="estimate", label=text or line.label, positions=(position,))

    def _of_term(self, first: Coefficient, variables: Sequence[Variable]) -> str:
        return " × ".join(map(self._of_variable, variables)) or first.term

    def _of_variable(self, variable: Variable) -> str:
        if (own := self.labels.variables.get(variable.name)) or variable.column is None:
            return own or variable.name
        label = self.labels.variables.get(variable.column) or variable.column
        if variable.form in _FUNCTIONS:
            return f"{variable.form}({label})"
        if variable.is_curve:
            return f"{label} ({variable.form}, {variable.width} df)"
        return label if variable.form is None else f"{label} ({variable.form})"

    def _of_level(self, variable: Variable, level: str) -> str:
        labelled = (
            self.labels.value(name, level) for name in (variable.name, variable.column or "")
        )
        return next(filter(None, labelled), level)

    def _of_levels(self, coefficient: Coefficient) -> str:
        variables = self.description.variables
        return " × ".join(
            self._of_variable(variables[name])
            if level is None
            else self._of_level(variables[name], level)
            for name, level in coefficient.parts
        )
