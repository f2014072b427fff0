"""What a table or a forest plot shows of each fit, and how several fits' lines share rows."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, TypeAlias

import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.outline import Line, outline
from polars_recur.charts.paper.cells import estimate_cells, p_cell
from polars_recur.labels import Labels

REFERENCE = "Reference"

# A label, whether levels follow it, and how often it came before: labels need not be distinct.
_Key: TypeAlias = tuple[str, bool, int]


@dataclass(frozen=True)
class Results:
    """One fit's numbers, under one kind of standard error."""

    description: Description
    tidy: pl.DataFrame
    se: str
    level: float
    tests: Mapping[tuple[str | None, str], float | None]  # p-values, by equation and term
    cautions: Sequence[str]

    @property
    def percent(self) -> str:
        return f"{100 * self.level:.10g}%"


@dataclass(frozen=True)
class Style:
    labels: Labels = field(default_factory=Labels)
    digits: int | None = None
    intercept: bool | None = None  # None shows it unless the others are ratios
    terms: Collection[str] | None = None  # names of coefficients; None is all
    as_ratios: bool = True  # where the model has them


class Column:
    """One fit's part of a table."""

    def __init__(self, results: Results, style: Style) -> None:
        description = self.description = results.description
        self.results, self._digits = results, style.digits
        self.is_ratio = style.as_ratios and description.ratio is not None
        self.measure = (self.is_ratio and description.ratio_name) or description.scale
        labels, outcome = description.labels | style.labels, description.outcome
        self.outcome = outcome and labels.variables.get(outcome, outcome)
        self.lines = self._chosen(outline(description, style.labels), style)
        numbers = pl.col("estimate", "conf_low", "conf_high")
        self._numbers = results.tidy.select(numbers.exp() if self.is_ratio else numbers, "p_value")

    def _chosen(self, lines: list[Line], style: Style) -> list[Line]:
        if style.terms is not None:
            names = [each.name for each in self.description.coefficients]
            own = [line for line in lines if any(names[at] in style.terms for at in line.positions)]
            terms = {(line.equation, line.term) for line in own}
            own += [e for e in lines if e.kind == "reference" and (e.equation, e.term) in terms]
            return [line for line in lines if line in own]
        has_intercept = not self.is_ratio if style.intercept is None else style.intercept
        return lines if has_intercept else [e for e in lines if e.term != "Intercept"] or lines

    def numbers(self, line: Line) -> tuple[float | None, float | None, float | None]:
        """The estimate and its limits."""
        if line.kind != "estimate":
            return float(self.is_ratio) if line.kind == "reference" else None, None, None
        estimate, low, high, _ = self._numbers.row(line.positions[0])
        return estimate, low, high

    def cells(self, line: Line) -> tuple[str, str, str]:
        """The estimate, its interval and its p-value."""
        if line.kind == "reference":
            return REFERENCE, "", ""
        if line.kind != "estimate":
            return "", "", self._joint_test(line)
        # That an odds is 1, or a variance 0, is nobody's hypothesis.
        p = p_cell(self._numbers["p_value"][line.positions[0]]) * (self._role(line) == "effect")
        return *estimate_cells(*self.numbers(line), self._digits), p

    def notes(self) -> Iterator[str]:
        method = self.description.method
        yield f"{self.description.title}."
        if self.outcome:
            yield f"Outcome: {self.outcome.removesuffix('.')}."
        yield from filter(None, [method.errors.get(self.results.se), *method.notes])
        if self.is_ratio and any(self._role(line) == "baseline" for line in self.lines):
            yield (
                "An estimate with no p-value is not a ratio, but the odds, risk or rate where all "
                "other terms are 0."
            )
        if any(line.kind in ("heading", "curve") and self._joint_test(line) for line in self.lines):
            yield "A p-value with no estimate beside it is from a Wald test of the whole term."

    def _role(self, line: Line) -> str | None:
        return self.description.coefficients[line.positions[0]].role if line.positions else None

    def _joint_test(self, line: Line) -> str:
        if self._role(line) != "effect" or (line.kind == "heading" and len(line.positions) < 2):
            return ""
        return p_cell(self.results.tests.get((line.equation, line.term)))


@dataclass(frozen=True)
class Entry:
    """A `section` heads one equation, and a `level` stands indented under its `term`."""

    kind: Literal["section", "term", "level"]
    label: str
    lines: Mapping[int, Line]  # by the place of each fit that has it


def aligned(columns: Sequence[Column]) -> Iterator[Entry]:
    """Lines with the same label share a row. Each fit's first equation is the main one."""
    sections: dict[str | None, dict[_Key, dict[_Key | None, dict[int, Line]]]] = defaultdict(dict)
    main = None
    for at, column in enumerate(columns):
        equations, earlier = column.description.equations, Counter[object]()
        for (equation, _), group in groupby(column.lines, lambda line: (line.equation, line.term)):
            first, *levels = group
            heading = equations.get(equation or "")
            if equation == next(iter(equations), None):
                main, heading = main or heading, None
            key = (first.label, bool(levels), earlier[heading, first.label])
            earlier[heading, first.label] += 1
            rows = sections[heading].setdefault(key, defaultdict(dict))
            rows[None][at] = first
            for n, line in enumerate(levels):
                before = sum(each.label == line.label for each in levels[:n])
                rows[line.label, False, before][at] = line
    for heading, terms in sections.items():
        if len(sections) > 1:
            yield Entry("section", heading or main or "", {})
        for (label, _, _), rows in terms.items():
            for level, lines in rows.items():
                yield Entry("level", level[0], lines) if level else Entry("term", label, lines)
