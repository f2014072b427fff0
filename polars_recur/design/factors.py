"""The parts of a formula's terms, compiled from their syntax tree to polars expressions."""

import ast
import keyword
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from polars_recur.errors import RecurError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS: dict[str, Callable[[pl.Expr], pl.Expr]] = {
    "I": operator.pos,
    "log": pl.Expr.log,
    "sqrt": pl.Expr.sqrt,
    "exp": pl.Expr.exp,
}
_QUOTED = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`""")


@dataclass(frozen=True)
class Factor:
    """A column, a column marked as categorical by `C(...)`, or arithmetic on columns."""

    name: str
    columns: tuple[str, ...]
    arithmetic: pl.Expr | None = field(default=None, compare=False)
    forced_categorical: bool = False
    reference: object = None

    @property
    def text(self) -> str:
        """As a formula would write it."""
        plain = self.name.isidentifier() and not keyword.iskeyword(self.name)
        is_call = self.forced_categorical or self.arithmetic is not None
        return self.name if plain or is_call else f"`{self.name}`"


def column_factor(name: str) -> Factor:
    return Factor(name, (name,))


def read_call(text: str) -> tuple[str | None, list[Factor]]:
    """The factors in a call, and "dynamic" or "const" if the call is one of those markers."""
    reader = _Reader(text)
    match reader.tree:
        case ast.Call(ast.Name("dynamic" | "const" as marker), [_, *_] as arguments, []):
            return marker, [reader.factor(argument) for argument in arguments]
    return None, [reader.factor(reader.tree)]


class _Reader:
    def __init__(self, text: str) -> None:
        self.quoted: dict[str, str] = {}  # a stand-in identifier for each name in backticks
        self.tree = ast.parse(_QUOTED.sub(self._stand_in, text), mode="eval").body

    def _stand_in(self, match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        identifier = f"__quoted{len(self.quoted)}__"
        self.quoted[identifier] = match[0][1:-1]
        return identifier

    def text(self, node: ast.expr) -> str:
        return re.sub(r"__quoted\d+__", lambda m: f"`{self.quoted[m[0]]}`", ast.unparse(node))

    def column(self, node: ast.expr) -> str | None:
        match node:
            case ast.Name(name):
                return self.quoted.get(name, name)
            case ast.Attribute(stem, rest) if self.column(stem):  # a name with a dot, as in R
                return f"{self.column(stem)}.{rest}"
        return None

    def factor(self, node: ast.expr) -> Factor:
        if name := self.column(node):
            return column_factor(name)
        match node:
            case ast.Call(ast.Name("C"), [inner], [] | [ast.keyword("ref")] as options) if (
                name := self.column(inner)
            ):
                reference = self.literal(options[0].value) if options else None
                return Factor(self.text(node), (name,), None, True, reference)
        expression = self.arithmetic(node)
        columns = tuple(dict.fromkeys(expression.meta.root_names()))
        if not columns:
            raise RecurError(f"`{self.text(node)}` uses no column; remove it from the formula")
        name = self.text(node) if isinstance(node, ast.Call) else f"I({self.text(node)})"
        return Factor(name, columns, expression)

    def literal(self, node: ast.expr) -> object:
        try:
            return ast.literal_eval(node)
        except ValueError:
            raise RecurError(f'`ref` is a level, as in ref="{self.text(node)}"') from None

    def arithmetic(self, node: ast.expr) -> pl.Expr:
        if name := self.column(node):
            return pl.col(name).cast(pl.Float64)
        match node:
            case ast.Constant(int() | float() as number):
                return pl.lit(float(number))
            case ast.Call(ast.Name(function), [inner], []) if function in _FUNCTIONS:
                return _FUNCTIONS[function](self.arithmetic(inner))
            case ast.UnaryOp(sign, inner) if type(sign) in _OPERATORS:
                return self._apply(sign, inner)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return self._apply(sign, left, right)
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
                return self._apply(comparison, left, right).cast(pl.Float64)
        raise RecurError(
            f"a formula cannot hold `{self.text(node)}`. It takes columns, C(x), "
            'C(x, ref="level"), I(arithmetic, with ** for powers), log, sqrt, exp, dynamic(...) '
            "and const(...); compute anything else with `with_columns`"
        )

    def _apply(self, sign: ast.AST, *operands: ast.expr) -> pl.Expr:
        result: pl.Expr = _OPERATORS[type(sign)](*map(self.arithmetic, operands))
        return result
