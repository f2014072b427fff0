"""A fit as plain data: what each coefficient is, who was studied, and how.

It holds no estimate, row or id, and goes to JSON and back. Tables, figures and reports read it.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, TypeAlias

from polars_recur.labels import Labels

# The exponential of a `baseline` is an odds or a rate, and only that of an `effect` is a ratio.
Role: TypeAlias = Literal["baseline", "effect", "parameter"]


@dataclass(frozen=True)
class Variable:
    """One factor of a term."""

    name: str  # as the formula has it: `age`, `C(arm, ref="b")`, `log(dose)`
    column: str | None = None  # the column that it shows, unless it is arithmetic
    form: str | None = None  # what is made of that column: log, sqrt, exp, spline, season, lag 2
    levels: tuple[str, ...] = ()  # of a categorical factor, in order
    reference: str | None = None
    width: int = 0  # the number of columns of a curve, such as a spline
    knots: tuple[float, ...] = ()  # of a spline

    @property
    def is_curve(self) -> bool:
        return self.width > 0


@dataclass(frozen=True)
class Coefficient:
    """One row of `tidy()`."""

    name: str  # its `term` there
    term: str  # the formula's term, which may have several coefficients
    parts: tuple[tuple[str, str | None], ...] = ()  # each variable's name, and its level if any
    role: Role = "effect"
    marker: Literal["const", "dynamic"] | None = None
    equation: str | None = None  # its `model` there, if the fit has several


@dataclass(frozen=True)
class Sample:
    """Who was studied. `left_out` counts rows by reason, in the order in which they went."""

    n_subjects: int
    n_rows: int
    n_clusters: int
    cluster: str | None = None
    n_events: int | None = None
    person_time: float | None = None
    time_unit: str | None = None  # day, week, month, ...; None if the times are bare numbers
    left_out: Mapping[str, int] = field(default_factory=dict)
    subjects_left_out: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    """Sentences for a paper, which cite by author and year.

    `errors` has a sentence for each choice of `se`, with the default first.
    """

    model: tuple[str, ...] = ()
    errors: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what the reader of a table must know


@dataclass(frozen=True)
class Origin:
    """What a fit knows of how it came about, beyond its own model."""

    steps: tuple[str, ...] = ()  # the table, its verbs, the model and whatever came after
    labels: Labels = field(default_factory=Labels)
    sentences: tuple[str, ...] = ()  # for the methods, on what was done outside the model

    @property
    def call(self) -> str:
        if len(line := ".".join(self.steps)) <= 88:
            return line
        return "(\n    " + "\n    .".join(self.steps) + "\n)"

    def then(self, step: str, *sentences: str) -> "Origin":
        return replace(self, steps=(*self.steps, step), sentences=(*self.sentences, *sentences))


@dataclass(frozen=True)
class Description:
    title: str
    coefficients: tuple[Coefficient, ...]  # in the order of `tidy()`
    sample: Sample
    variables: Mapping[str, Variable] = field(default_factory=dict)
    outcome: str | None = None
    scale: str = "Estimate"  # what a coefficient is, such as "Log odds ratio"
    ratio: str | None = None  # the column of `ratios()`, such as "odds_ratio"
    equations: Mapping[str, str] = field(default_factory=dict)  # the heading of each
    method: Method = Method()
    call: str = ""
    labels: Labels = field(default_factory=Labels)

    @property
    def ratio_name(self) -> str | None:
        """Such as "Odds ratio"."""
        return self.ratio and self.ratio.replace("_", " ").capitalize()

    def with_origin(self, origin: Origin, also: Iterable[str] = ()) -> "Description":
        """It keeps the labels only of what the model uses, and of the columns in `also`."""
        used = {self.outcome, *also, *(variable.column for variable in self.variables.values())}
        method = replace(self.method, model=(*self.method.model, *origin.sentences))
        labels = origin.labels.only(used)
        return replace(self, call=origin.call, labels=labels, method=method)

    def to_json(self) -> dict[str, Any]:
        """Lists, dicts, text and numbers, which `json.dumps` takes."""
        stored: dict[str, Any] = json.loads(json.dumps(asdict(self), default=lambda n: n.item()))
        return stored

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Description":
        parts = {
            "coefficients": tuple(Coefficient(**_tuples(each)) for each in stored["coefficients"]),
            "sample": Sample(**stored["sample"]),
            "variables": {n: Variable(**_tuples(each)) for n, each in stored["variables"].items()},
            "method": Method(**_tuples(stored["method"])),
            "labels": Labels(**stored["labels"]),
        }
        return Description(**{**stored, **parts})


def _tuples(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _tuples(each) for name, each in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list | tuple) else value
