"""What variables and their values are called in a table or a figure."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from polars_recur.errors import RecurError
from polars_recur.options import option
from polars_recur.values import shown

ValueLabels: TypeAlias = Mapping[Any, str]
GivenLabels: TypeAlias = Mapping[str, str | ValueLabels | tuple[str, ValueLabels]]

_SAME_CODE = {"True": "1", "1.0": "1", "False": "0", "0.0": "0"}


@dataclass(frozen=True)
class Labels:
    """`variables` go by the name of a column or a term, and `values` by a column and a value."""

    variables: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @staticmethod
    def of(given: "GivenLabels | Labels | None") -> "Labels":
        """From a user's `labels=`: for each name a label, the labels of its values, or both."""
        if given is None or isinstance(given, Labels):
            return given or Labels()
        if not isinstance(given, Mapping):
            raise _refusal(given)
        variables, values = {}, {}
        for name, own in given.items():
            parts = own if isinstance(own, tuple | list) and len(own) == 2 else [own]
            for part in parts:
                if isinstance(name, str) and isinstance(part, str):
                    variables[name] = part
                elif isinstance(name, str) and _are_value_labels(part):
                    values[name] = {shown(value): label for value, label in dict(part).items()}
                else:
                    raise _refusal({name: own})
        return Labels(variables, values)

    def __bool__(self) -> bool:
        return bool(self.variables or self.values)

    def __or__(self, other: "Labels") -> "Labels":
        """These, with `other`'s in their place wherever it has any."""
        values = dict(self.values)
        for name, own in other.values.items():
            kept = {v: text for v, text in values.get(name, {}).items() if not other.value(name, v)}
            values[name] = {**kept, **own}
        return Labels({**self.variables, **other.variables}, values)

    def only(self, names: Collection[str | None]) -> "Labels":
        return Labels(
            {name: label for name, label in self.variables.items() if name in names},
            {name: own for name, own in self.values.items() if name in names},
        )

    def value(self, column: str, value: str) -> str | None:
        """The label of a value given as text. 1, 1.0 and True are one code."""
        own = self.values.get(column, {})
        if value in own:
            return own[value]
        return next((label for code, label in own.items() if _code(code) == _code(value)), None)


def _code(text: str) -> str:
    return _SAME_CODE.get(text, text.removesuffix(".0"))


def _are_value_labels(part: Any) -> bool:
    return isinstance(part, Mapping) and all(isinstance(label, str) for label in part.values())


def _refusal(given: object) -> RecurError:
    return RecurError(
        option("labels") + ' gives text for names, as in {"age": "Age, years", "arm": '
        f'("Treatment", {{0: "Placebo", 1: "Drug"}})}}; got {given!r:.200}'
    )
