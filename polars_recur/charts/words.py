"""What a chart calls the user's columns, levels and terms. This file does not import Altair."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from polars_recur.charts.description import Description
from polars_recur.charts.outline import outline
from polars_recur.labels import Labels
from polars_recur.values import shown


@dataclass(frozen=True)
class Words:
    labels: Labels = field(default_factory=Labels)
    terms: Mapping[str, str] = field(default_factory=dict)  # by their names in `tidy()`

    @staticmethod
    def of_fit(description: Description, given: Labels) -> "Words":
        terms = {
            description.coefficients[line.positions[0]].name: line.whole_label
            for line in outline(description, given)
            if line.kind == "estimate"
        }
        return Words(description.labels | given, terms)

    def own(self, text: str) -> str:
        """The chart's own words, unless the user has others for them."""
        return self.labels.variables.get(text, text)

    def column(self, name: str, otherwise: str | None = None) -> str:
        return self.labels.variables.get(name, otherwise or name)

    def level(self, column: str, value: object) -> str:
        if value is None:
            return "(missing)"
        return self.labels.value(column, shown(value)) or shown(value)

    def group(self, column: str, value: object) -> str:
        return f"{self.column(column)} = {self.level(column, value)}"

    def term(self, name: str) -> str:
        return self.terms.get(name) or self.column(name)


def confidence(level: float, se: str | None = None, kind: str = "") -> str:
    """Such as "95% pointwise confidence intervals (robust)"."""
    words = f"{100 * level:.10g}% {kind} confidence intervals".replace("  ", " ")
    return words if se is None else f"{words} ({se})"
