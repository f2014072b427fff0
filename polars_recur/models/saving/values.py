"""The values that a saved fit may hold, as JSON and back.

Each kind is spelled out here, field by field, so that a class can change while the format stays.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.clock import Clock, Stride
from polars_recur.clock.axis import Axis
from polars_recur.design.coding import Coding
from polars_recur.formula.bases import Spline
from polars_recur.formula.factors import Factor, read_call
from polars_recur.formula.terms import Formula, Term
from polars_recur.models.saving import columns
from polars_recur.options import Message, Option, Private
from polars_recur.solvers.instants import Rounding

_TAG = "$kind"


@dataclass(frozen=True)
class Kind:
    """`fields` may hold values of any other kind, unless they are `already_json`."""

    name: str
    types: type | tuple[type, ...]
    fields: Callable[[Any], dict[str, Any]]
    rebuilt: Callable[[dict[str, Any]], Any]
    already_json: bool = False


class Codec:
    def __init__(self, *more: Kind) -> None:
        self._kinds = {kind.name: kind for kind in (*_KINDS, *more)}

    def written(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, str | int | None) and not isinstance(value, Message):
            return value
        if isinstance(value, list | tuple):
            return [self.written(each) for each in value]
        if isinstance(value, Mapping) and all(type(key) is str and key != _TAG for key in value):
            return {key: self.written(each) for key, each in value.items()}
        for kind in self._kinds.values():
            if isinstance(value, kind.types):
                fields = kind.fields(value)
                return {_TAG: kind.name, **(fields if kind.already_json else self.written(fields))}
        raise TypeError(f"a saved fit cannot hold a {type(value).__name__}")

    def read(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self.read(each) for each in stored]
        if not isinstance(stored, dict):
            return stored
        fields = {key: each for key, each in stored.items() if key != _TAG}
        if _TAG not in stored:
            return {key: self.read(each) for key, each in fields.items()}
        kind = self._kinds[stored[_TAG]]
        return kind.rebuilt(fields if kind.already_json else self.read(fields))


def _message_fields(message: Message) -> dict[str, Any]:
    def field(part: str | Option) -> Any:
        if not isinstance(part, Option):
            return part.instead if isinstance(part, Private) else part
        if part.value is ...:
            return {"option": part.name, "asks": True}
        return {"option": part.name, "value": part.value}

    return {"parts": [field(part) for part in message.parts]}


def _message(fields: dict[str, Any]) -> Message:
    def part(each: Any) -> str | Option:
        if isinstance(each, str):
            return each
        return Option(each["option"], ... if each.get("asks") else each["value"])

    return Message(*map(part, fields["parts"]))


def _summary_fields(summary: Summary) -> dict[str, Any]:
    return {
        "title": summary.title,
        "facts": summary.facts,
        "tables": summary.tables,
        "cautions": list(summary.cautions),
        "notes": list(summary.notes),
    }


def _summary(fields: dict[str, Any]) -> Summary:
    return Summary(*(fields[name] for name in ("title", "facts", "tables", "cautions", "notes")))


def _clock_fields(clock: Clock) -> dict[str, Any]:
    step = {"size": clock.stride.size, "unit": clock.stride.of}
    return {"origin": clock.origin, "step": step, "dates": clock.dated}


def _clock(fields: dict[str, Any]) -> Clock:
    stride = Stride(fields["step"]["size"], fields["step"]["unit"])
    return Clock(fields["origin"], stride, fields["dates"])


def _time_fields(scale: TimeScale) -> dict[str, Any]:
    step = {"size": scale.stride.size, "unit": scale.stride.of}
    return {"column": scale.column, "step": step, "title": scale.title}


def _time(fields: dict[str, Any]) -> TimeScale:
    stride = Stride(fields["step"]["size"], fields["step"]["unit"])
    return TimeScale(fields["column"], stride, fields["title"])


def _axis_fields(axis: Axis) -> dict[str, Any]:
    return {
        "clock": axis.clock,
        "like": pl.Series(dtype=axis.dtype),
        "rounding": [axis.rounding.of_size, axis.rounding.of_spread],
        "in_steps": axis.in_steps,
    }


def _axis(fields: dict[str, Any]) -> Axis:
    rounding = Rounding(*fields["rounding"])
    return Axis(fields["clock"], fields["like"].dtype, rounding, fields["in_steps"])


def _formula_fields(coding: Coding) -> dict[str, Any]:
    formula = coding.formula
    return {
        "text": formula.text,
        "outcome": formula.outcome and formula.outcome.text,
        "terms": [
            {
                "factors": [f.text for f in each.factors],
                "dynamic": each.dynamic,
                "const": each.const,
            }
            for each in formula.terms
        ],
        "levels": coding.levels,
        "knots": {f.name: f.basis.knots for f in formula.factors if isinstance(f.basis, Spline)},
        "columns": coding.names,
    }


def _formula(fields: dict[str, Any]) -> Coding:
    def factor(text: str) -> Factor:
        (found,) = read_call(text)[1]
        if (knots := fields["knots"].get(found.name)) is None:
            return found
        return replace(found, basis=Spline(len(knots) - 1, tuple(knots)))

    terms = tuple(
        Term(tuple(map(factor, each["factors"])), each["dynamic"], each["const"])
        for each in fields["terms"]
    )
    outcome = fields["outcome"] and factor(fields["outcome"])
    coding = Coding.of(Formula(fields["text"], outcome, terms), fields["levels"])
    if coding.names != fields["columns"]:
        raise ValueError("the formula gives other columns than it did")
    return coding


_KINDS = (
    Kind("message", Message, _message_fields, _message),
    Kind("column", pl.Series, columns.written_column, columns.read_column, already_json=True),
    Kind("array", np.ndarray, columns.written_array, columns.read_array, already_json=True),
    Kind(
        "table",
        pl.DataFrame,
        lambda table: {"columns": [columns.written_column(each) for each in table]},
        lambda fields: pl.DataFrame([columns.read_column(each) for each in fields["columns"]]),
        already_json=True,
    ),
    Kind(
        "value",
        (float, date, time, timedelta, Decimal, bytes),
        lambda value: columns.written_column(pl.Series([value])),
        lambda fields: columns.read_column(fields).item(),
        already_json=True,
    ),
    Kind(
        "pairs",
        Mapping,
        lambda mapping: {"pairs": list(mapping.items())},
        lambda fields: dict(fields["pairs"]),
    ),
    Kind("summary", Summary, _summary_fields, _summary),
    Kind("description", Description, Description.to_json, Description.from_json, already_json=True),
    Kind("time", TimeScale, _time_fields, _time),
    Kind("clock", Clock, _clock_fields, _clock),
    Kind("axis", Axis, _axis_fields, _axis),
    Kind("formula", Coding, _formula_fields, _formula),
)
