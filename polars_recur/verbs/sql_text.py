"""A polars expression as SQL text, which lasts from one version of polars to the next.

The text is in the dialect of `pl.sql_expr`. It is tried on sample values before it is trusted.
"""

import io
import json
import math
import re
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from polars_recur.errors import RecurError

_INFIX = {"Eq": "=", "NotEq": "<>", "Lt": "<", "LtEq": "<=", "Gt": ">", "GtEq": ">="}
_INFIX |= {"Plus": "+", "Minus": "-", "Multiply": "*", "EqValidity": "IS NOT DISTINCT FROM"}
_INFIX |= {"And": "AND", "LogicalAnd": "AND", "Or": "OR", "LogicalOr": "OR", "Xor": "<>"}
_INFIX |= {"NotEqValidity": "IS DISTINCT FROM"}
_FORMS = {name: f"({{0}} {sign} {{1}})" for name, sign in _INFIX.items()} | {
    "TrueDivide": "(CAST({0} AS DOUBLE) / {1})",
    "FloorDivide": "(({0} - ({0} % {1} + {1}) % {1}) // {1})",  # SQL rounds towards 0
    "Modulus": "(({0} % {1} + {1}) % {1})",
    "Negate": "(-{0})",
    "Abs": "ABS({0})",
    "Exp": "EXP({0})",
    "Log": "LOG({0}, {1})",
    "Log1p": "LOG1P({0})",
    "Floor": "FLOOR({0})",
    "Ceil": "CEIL({0})",
    "Sign": "SIGN({0})",
    "Pow.Generic": "POW({0}, {1})",
    "Pow.Sqrt": "SQRT({0})",
    "Pow.Cbrt": "CBRT({0})",
    "Trigonometry.Sin": "SIN({0})",
    "Trigonometry.Cos": "COS({0})",
    "Boolean.Not": "(NOT {0})",
    "Boolean.IsNull": "({0} IS NULL)",
    "Boolean.IsNotNull": "({0} IS NOT NULL)",
    "Boolean.IsIn": "({0} IN {1})",
    "FillNull": "COALESCE({all})",
    "Coalesce": "COALESCE({all})",
    "MaxHorizontal": "GREATEST({all})",
    "MinHorizontal": "LEAST({all})",
    "StringExpr.Lowercase": "LOWER({0})",
    "StringExpr.Uppercase": "UPPER({0})",
    "StringExpr.LenChars": "LENGTH({0})",
    "StringExpr.StartsWith": "STARTS_WITH({0}, {1})",
    "StringExpr.EndsWith": "ENDS_WITH({0}, {1})",
    "TemporalExpr.Year": "DATE_PART('year', {0})",
    "TemporalExpr.Quarter": "DATE_PART('quarter', {0})",
    "TemporalExpr.Month": "DATE_PART('month', {0})",
    "TemporalExpr.Week": "DATE_PART('week', {0})",
    "TemporalExpr.Day": "DATE_PART('day', {0})",
    "TemporalExpr.WeekDay": "DATE_PART('isodow', {0})",
    "TemporalExpr.OrdinalDay": "DATE_PART('doy', {0})",
    "TemporalExpr.Hour": "DATE_PART('hour', {0})",
    "TemporalExpr.Date": "CAST({0} AS DATE)",
    "TemporalExpr.TotalDays": "(CAST({0} AS BIGINT) // 86400000000)",
}
_OF_SQL = _INFIX | {"Add": "+", "Sub": "-", "Mul": "*", "Div": "/", "IntDiv": "//", "Rem": "%"}
_FORMS |= {f"Sql.Binary.{name}": f"({{0}} {sign} {{1}})" for name, sign in _OF_SQL.items()}
_FORMS["Sql.IsIn"] = _FORMS["Boolean.IsIn"]
_TYPES = {"Boolean": "BOOLEAN", "String": "VARCHAR", "Date": "DATE", "Float32": "REAL"}
_TYPES |= {"Float64": "DOUBLE", "Int8": "TINYINT", "Int16": "SMALLINT", "Int32": "INTEGER"}
_TYPES |= {"Int64": "BIGINT", "UInt8": "UTINYINT", "UInt16": "USMALLINT", "UInt32": "UINTEGER"}
_QUOTED_OR_DECIMAL = re.compile(r"""('[^']*'|"[^"]*")|(?<![\w.])(\d+\.\d*|\.\d+)(?![\w.])""")
_N_SAMPLES = 200


def from_sql(text: str) -> pl.Expr:
    """A number such as 0.5 is a float; as a decimal, it would round whatever it touches."""
    try:
        return pl.sql_expr(_QUOTED_OR_DECIMAL.sub(lambda at: at[1] or f"{float(at[2]):.17e}", text))
    except pl.exceptions.PolarsError as error:
        reason = str(error).split("\n")[0]
        raise RecurError(
            f"{text!r} is neither a column nor an expression in SQL ({reason}); put text in single "
            "quotes, and a name with spaces in double quotes"
        ) from error


def as_sql(expression: pl.Expr, schema: pl.Schema) -> dict[str, str]:
    """The text for each column that the expression writes."""
    names = pl.LazyFrame(schema=schema).select(expression).collect_schema().names()
    try:
        tree = json.loads(expression.meta.serialize(format="json"))
        writers = [_Writer(column) for column in _selected(tree, schema) or [""]]
        found = {name: writer.text(tree) for name, writer in zip(names, writers, strict=True)}
        samples = _samples(schema, [value for each in writers for value in each.literals])
        read = [from_sql(text).alias(name) for name, text in found.items()]
        if all(map(_agree, _computed(samples, [expression]), _computed(samples, read))):
            return found
    except (RecurError, LookupError, ValueError, TypeError, ImportError, pl.exceptions.PolarsError):
        pass
    raise RecurError(
        f"a monitor stores an expression as SQL text, but cannot write {expression} so; give it as "
        'text, as in with_columns(infant="age < 12"), or add the column to the rows before making '
        "the panel and before each `update`"
    )


class _Writer:
    """Raises KeyError for what it cannot write."""

    def __init__(self, selected: str) -> None:
        self._selected = selected
        self.literals: list[Any] = []

    def text(self, node: dict[str, Any]) -> str:
        ((kind, body),) = node.items()
        writers: dict[str, Callable[[Any], str]] = {
            "Column": _quoted,
            "Selector": lambda _: _quoted(self._selected),
            "Alias": lambda body: self.text(body[0]),
            "KeepName": self.text,
            "RenameAlias": lambda body: self.text(body["expr"]),
            "Literal": lambda _: self._literal(pl.select(_expression(node)).to_series()[0]),
            "BinaryExpr": self._binary,
            "Ternary": self._case,
            "Cast": self._cast,
            "Function": self._function,
        }
        return writers[kind](body)

    def _literal(self, value: Any) -> str:
        if isinstance(value, pl.Series):
            return f"({', '.join(map(self._literal, value))})"
        self.literals.append(value)
        if value is None or isinstance(value, bool):
            return "NULL" if value is None else str(value).upper()
        if isinstance(value, int | float | Decimal):
            text = str(value) if math.isfinite(value) else f"CAST('{value}' AS DOUBLE)"
            return f"({text})" if value < 0 else text
        if isinstance(value, date):
            return f"{'TIMESTAMP' if isinstance(value, datetime) else 'DATE'} '{value}'"
        return "'" + str.replace(value, "'", "''") + "'"

    def _binary(self, body: dict[str, Any]) -> str:
        return _FORMS[body["op"]].format(self.text(body["left"]), self.text(body["right"]))

    def _case(self, body: dict[str, Any]) -> str:
        parts = (self.text(body[part]) for part in ("predicate", "truthy", "falsy"))
        return "CASE WHEN {} THEN {} ELSE {} END".format(*parts)

    def _cast(self, body: dict[str, Any]) -> str:
        how = "CAST" if body["options"] == "Strict" else "TRY_CAST"
        return f"{how}({self.text(body['expr'])} AS {_TYPES[body['dtype']['Literal']]})"

    def _function(self, body: dict[str, Any]) -> str:
        (name, options), first = _named(body["function"]), self.text(body["input"][0])
        if name in ("Replace", "ReplaceStrict"):
            old, new = (pl.select(_expression(node)).item() for node in body["input"][1:3])
            pairs = zip(map(self._literal, old), map(self._literal, new), strict=True)
            cases = " ".join(f"WHEN {first} IS NOT DISTINCT FROM {a} THEN {b}" for a, b in pairs)
            rest = first if name == "Replace" else self.text(body["input"][3])
            return f"CASE {cases} ELSE {rest} END"
        parts = list(map(self.text, body["input"]))
        if name == "Boolean.IsBetween":
            low = ">=" if options["closed"] in ("Both", "Left") else ">"
            high = "<=" if options["closed"] in ("Both", "Right") else "<"
            return f"({first} {low} {parts[1]} AND {first} {high} {parts[2]})"
        if name == "Clip":
            signs = [sign for sign, end in (("<", "has_min"), (">", "has_max")) if options[end]]
            limits = zip(signs, parts[1:], strict=True)
            cases = " ".join(f"WHEN {first} {sign} {end} THEN {end}" for sign, end in limits)
            return f"CASE {cases} ELSE {first} END"
        if name == "Round":
            return f"ROUND({first}, {options['decimals']})"
        if name == "StringExpr.Contains":
            is_literal = options["literal"]
            return f"(STRPOS({first}, {parts[1]}) > 0)" if is_literal else f"({first} ~ {parts[1]})"
        if name == "SumHorizontal":
            return f"({' + '.join(f'COALESCE({part}, 0)' for part in parts)})"
        if name in ("Boolean.AnyHorizontal", "Boolean.AllHorizontal"):
            return f"({(' OR ' if 'Any' in name else ' AND ').join(parts)})"
        if name == "Log" and parts[1] == self._literal(math.e):
            return f"LN({first})"
        return _FORMS[name].format(*parts, all=", ".join(parts))


def _named(function: Any) -> tuple[str, dict[str, Any]]:
    """`{"Boolean": {"IsBetween": {"closed": "Both"}}}` is `Boolean.IsBetween`, with one option."""
    path = []
    while isinstance(function, dict) and len(function) == 1 and next(iter(function))[0].isupper():
        ((name, function),) = function.items()
        path.append(name)
    return (
        (".".join([*path, function]), {})
        if isinstance(function, str)
        else (".".join(path), function)
    )


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _expression(node: Any) -> pl.Expr:
    return pl.Expr.deserialize(io.StringIO(json.dumps(node)), format="json")


def _selected(node: Any, schema: pl.Schema) -> list[str]:
    """The columns of the tree's first selector."""
    if isinstance(node, dict) and "Selector" in node:
        return pl.LazyFrame(schema=schema).select(_expression(node)).collect_schema().names()
    below = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return next(filter(None, (_selected(each, schema) for each in below)), [])


def _samples(schema: pl.Schema, literals: list[Any]) -> pl.DataFrame:
    """Rows of nulls, small values of either sign, and the expression's own values."""
    rng, columns = np.random.default_rng(0), {}
    numbers = [value for value in literals if isinstance(value, int | float | Decimal)]
    numbers = [0, 1, 2, 7, 45, -1, -3, 0.5, 2.5, -1.5, *numbers, *(n + 1 for n in numbers)]
    words = ["1", "a", "Ab c", *(value for value in literals if isinstance(value, str))]
    days = [date(2020, 2, 29), date(2023, 1, 1), *(v for v in literals if isinstance(v, date))]
    for name, dtype in schema.items():
        if dtype.is_numeric() or dtype == pl.Boolean:
            values = pl.Series(list(map(float, numbers))).drop_nans()
        else:
            values = pl.Series(days if dtype in (pl.Date, pl.Datetime) else words, strict=False)
        values = dtype.categories if isinstance(dtype, pl.Enum) else values
        is_plain = dtype in (pl.Boolean, pl.String, pl.Categorical, pl.Enum, pl.Date, pl.Datetime)
        if is_plain or dtype.is_numeric():
            values = values.cast(dtype, strict=False).extend_constant(None, 1)
        else:
            values = pl.Series([None], dtype=dtype)
        columns[name] = values.gather(rng.integers(len(values), size=_N_SAMPLES))
    return pl.DataFrame(columns)


def _computed(samples: pl.DataFrame, expressions: list[pl.Expr]) -> pl.DataFrame:
    """On no rows, if a sample is no fit value, as "a" is not for a cast to a number."""
    names = samples.lazy().select(expressions).collect_schema().names()
    try:
        return samples.with_columns(expressions)[names]
    except pl.exceptions.InvalidOperationError:
        return samples.clear().with_columns(expressions)[names]


def _agree(original: pl.Series, read: pl.Series) -> bool:
    if not (original.dtype.is_numeric() and read.dtype.is_numeric()):
        return original.equals(read, check_dtypes=True)
    if original.dtype.is_integer() and not read.dtype.is_integer():
        return False
    first, second = (column.cast(pl.Float64).to_numpy() for column in (original, read))
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, equal_nan=True)
