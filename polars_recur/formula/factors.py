"""The parts of a formula's terms, compiled from their syntax tree to polars expressions."""

import ast
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import polars as pl

from polars_recur.errors import RecurError
from polars_recur.formula.bases import Basis, LagSpline, Season, Spline
from polars_recur.values import as_seen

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
_STAND_IN = re.compile(r"__quoted((?:[0-9a-f]{2})*)__")


@dataclass(frozen=True)
class Factor:
    """A column, a column marked as categorical by `C(...)`, or arithmetic on columns."""

    name: str
    columns: tuple[str, ...]
    arithmetic: pl.Expr | None = field(default=None, compare=False)
    forced_categorical: bool = False
    reference: object = None
    texts: tuple[str, ...] = ()  # the columns that it compares with text
    dates: tuple[str, ...] = ()  # those that it reads as dates
    compares: bool = False  # whether a number's last digit can change the result by much
    basis: Basis | None = field(default=None, compare=False)  # several columns of the `arithmetic`
    argument: str = ""  # of the `basis`, as written

    def evaluate(self, frame: pl.DataFrame) -> pl.Series:
        """The values of a factor that is not categorical."""
        if self.arithmetic is None:
            return frame[self.name]
        if self.compares:
            frame = pl.DataFrame([as_seen(frame[name]) for name in self.columns])
        return frame.select(self.arithmetic.alias(self.name)).to_series()

    def expanded(self) -> list["Factor"]:
        """A factor for each column that this one gives."""
        if self.basis is None or self.arithmetic is None:
            return [self]
        return [
            replace(self, name=f"{self.name}[{label}]", arithmetic=column, basis=None)
            for label, column in self.basis.columns(self.arithmetic, self.name).items()
        ]

    @property
    def text(self) -> str:
        """As a formula would write it."""
        plain = _is_plain(self.name) and "." not in self.name
        is_call = self.forced_categorical or self.arithmetic is not None
        return self.name if plain or is_call else f"`{self.name}`"


def column_factor(name: str) -> Factor:
    return Factor(name, (name,))


def outside_quotes(text: str) -> str:
    return _QUOTED.sub("_", text)


def hide_quoted(text: str) -> str:
    """Replace each awkward name in backticks by an identifier that spells it in hexadecimal."""
    return _QUOTED.sub(lambda m: m[0] if _is_plain(m[0][1:-1]) else _stand_in(m), text)


def show_quoted(text: str, quote: str = "`") -> str:
    return _STAND_IN.sub(lambda m: f"{quote}{bytes.fromhex(m[1]).decode()}{quote}", text)


def _is_plain(name: str) -> bool:
    """Whether Python would read a name, dots and all, as it is written."""
    words = all(word.isidentifier() and not keyword.iskeyword(word) for word in name.split("."))
    return words and unicodedata.is_normalized("NFKC", name)


def _stand_in(match: re.Match[str]) -> str:
    return f"__quoted{match[0][1:-1].encode().hex()}__" if match[0][0] == "`" else match[0]


def read_call(text: str) -> tuple[str | None, list[Factor]]:
    """The factors in a call, and "dynamic" or "const" if the call is one of those markers."""
    tree = ast.parse(_QUOTED.sub(_stand_in, text), mode="eval").body
    match tree:
        case ast.Call(ast.Name("dynamic" | "const" as marker), [_, *_] as arguments, []):
            for argument in arguments:
                if isinstance(argument, ast.BinOp):
                    raise RecurError(
                        f"`{_text(tree)}` is ambiguous; separate terms with commas, as in "
                        f"{marker}(a, b), and put arithmetic inside I(...)"
                    )
            return marker, [_factor(argument) for argument in arguments]
    return None, [_factor(tree)]


def _text(node: ast.expr) -> str:
    return show_quoted(ast.unparse(node))


def _column(node: ast.expr) -> str | None:
    match node:
        case ast.Name(name):
            return show_quoted(name, quote="")
        case ast.Attribute(stem, rest) if _column(stem):  # a name with a dot, as in R
            return f"{_column(stem)}.{rest}"
    return None


def _factor(node: ast.expr) -> Factor:
    if name := _column(node):
        return column_factor(name)
    match node:
        case ast.Call(ast.Name("C"), [inner], [] | [ast.keyword("ref")] as options) if (
            name := _column(inner)
        ):
            reference = _literal(options[0].value) if options else None
            return Factor(_text(node), (name,), None, True, reference)
        case ast.Call(
            ast.Name("spline" | "season" | "lag_spline" as kind), [inner, *positional], options
        ):
            return _with_basis(_text(node), kind, inner, positional, options)
    expression = _arithmetic(node)
    columns = tuple(dict.fromkeys(expression.meta.root_names()))
    if not columns:
        raise RecurError(f"`{_text(node)}` uses no column; remove it from the formula")
    name = _text(node) if isinstance(node, ast.Call) else f"I({_text(node)})"
    nodes = list(ast.walk(node))
    texts = tuple(dict.fromkeys(pair[0] for each in nodes if (pair := _with_text(each))))
    compares = any(isinstance(each, ast.Compare | ast.FloorDiv | ast.Mod) for each in nodes)
    return Factor(name, columns, expression, texts=texts, compares=compares)


def _with_basis(
    name: str, kind: str, inner: ast.expr, positional: list[ast.expr], options: list[ast.keyword]
) -> Factor:
    argument = _column(inner) or _text(inner)
    if kind == "lag_spline" and not _column(inner):
        raise RecurError(f"`{name}` needs a column, not `{argument}`; make it with `with_columns`")
    makers = {"spline": Spline.of, "season": Season.of}
    make = makers.get(kind, partial(LagSpline.of, argument))
    try:
        arguments = {str(each.arg): ast.literal_eval(each.value) for each in options}
        basis = make(*map(ast.literal_eval, positional), **arguments)  # type: ignore[operator]
    except (TypeError, ValueError):
        raise RecurError(
            f"cannot read `{name}`; write spline(x, df=4), spline(x, knots=[1, 5, 20]), "
            "season(date, harmonics=2), season(day, period=365.25) or lag_spline(ill, 28, df=4)"
        ) from None
    if isinstance(basis, LagSpline):
        total = pl.sum_horizontal(pl.col(source).cast(pl.Float64) for source in basis.sources)
        return Factor(name, basis.sources, total, basis=basis, argument=argument)
    if isinstance(basis, Season) and basis.period is None and (dated := _column(inner)):
        day = pl.col(dated).dt.date().to_physical().cast(pl.Float64)
        return Factor(name, (dated,), day, dates=(dated,), basis=basis, argument=argument)
    value = _arithmetic(inner)
    if not (columns := tuple(dict.fromkeys(value.meta.root_names()))):
        raise RecurError(f"`{name}` uses no column; remove it from the formula")
    if isinstance(basis, Season) and basis.period is None:
        raise RecurError(f"say how long a year is in `{name}`, as in period=365.25")
    return Factor(name, columns, value, basis=basis, argument=argument)


def _with_text(node: ast.AST) -> tuple[str, ast.cmpop, str] | None:
    """The parts of a comparison such as arm == "b"."""
    match node:
        case ast.Compare(side, [ast.Eq() | ast.NotEq() as sign], [ast.Constant(str() as text)]):
            pass
        case ast.Compare(ast.Constant(str() as text), [ast.Eq() | ast.NotEq() as sign], [side]):
            pass
        case _:
            return None
    return (name, sign, text) if (name := _column(side)) else None


def _literal(node: ast.expr) -> object:
    match node:
        case ast.Constant() | ast.UnaryOp(ast.USub(), ast.Constant(int() | float())):
            return ast.literal_eval(node)
    raise RecurError(f'`ref` is a level, as in ref="{_text(node)}"')


def _arithmetic(node: ast.expr) -> pl.Expr:
    if name := _column(node):
        return pl.col(name).cast(pl.Float64)
    if pair := _with_text(node):
        holds: pl.Expr = _OPERATORS[type(pair[1])](pl.col(pair[0]).cast(pl.String), pair[2])
        return holds.cast(pl.Float64)
    match node:
        case ast.Constant(int() | float() as number):
            return pl.lit(float(number))
        case ast.Call(ast.Name(function), [inner], []) if function in _FUNCTIONS:
            return _FUNCTIONS[function](_arithmetic(inner))
        case ast.UnaryOp(sign, inner) if type(sign) in _OPERATORS:
            return _apply(sign, inner)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _apply(sign, left, right)
        case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
            return _compare(comparison, _arithmetic(left), _arithmetic(right))
    raise RecurError(
        f"a formula cannot hold `{_text(node)}`. It takes columns, C(x), "
        'C(x, ref="level"), I(arithmetic, with ** for powers), log, sqrt, exp, spline(x), '
        "season(date), lag_spline(x, 28), dynamic(...) and const(...); compute anything else "
        "with `with_columns`"
    )


def _compare(sign: ast.cmpop, left: pl.Expr, right: pl.Expr) -> pl.Expr:
    """0 or 1. An undefined side, which polars would rank above all numbers, stays undefined."""
    holds = _OPERATORS[type(sign)](left, right).cast(pl.Float64)
    return pl.when(left.is_nan() | right.is_nan()).then(math.nan).otherwise(holds)


def _apply(sign: ast.AST, *operands: ast.expr) -> pl.Expr:
    result: pl.Expr = _OPERATORS[type(sign)](*map(_arithmetic, operands))
    return result
