"""From terms and levels to the columns of the design matrix, coded and named as in formulaic."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from polars_recur.errors import DataError, listing
from polars_recur.formula.factors import Factor
from polars_recur.formula.levels import reference
from polars_recur.formula.terms import Formula, Term
from polars_recur.solvers.arrays import Floats, Numbers
from polars_recur.values import NOT_IN_NUMPY, shown

MOST_COLUMNS = 1000

# The factors of part of a term, each with whether it leaves out its reference level.
_Scope = dict[Factor, bool]


@dataclass(frozen=True)
class Column:
    """One column of the design matrix: a product of numbers and indicators of levels."""

    name: str
    term: Term
    parts: tuple[tuple[Factor, Any], ...]  # the level is None for a numeric factor


@dataclass(frozen=True)
class Coding:
    formula: Formula
    levels: Mapping[str, Sequence[Any]]  # by the name of each categorical factor
    columns: tuple[Column, ...]

    @staticmethod
    def of(formula: Formula, levels: Mapping[str, Sequence[Any]]) -> "Coding":
        columns: list[Column] = []
        spanned: list[_Scope] = []
        for term in formula.terms:
            new = [scope for scope in _span(term, levels) if scope not in spanned]
            spanned += new
            for scope in _merged(new):
                width = math.prod(len(levels[f.name]) - scope[f] for f in scope if f.name in levels)
                width *= math.prod(len(f.expanded()) for f in scope)
                if len(columns) + width > MOST_COLUMNS:
                    raise DataError(
                        f"with `{term.name}` the formula has over {MOST_COLUMNS:,} columns; group "
                        "some levels or remove an interaction"
                    )
                columns += _columns(term, scope, levels)
        return Coding(formula, levels, tuple(columns))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def groups(self) -> dict[str, list[str]]:
        """The names of each term's columns."""
        return {t.name: [c.name for c in self.columns if c.term == t] for t in self.formula.terms}

    @property
    def constant(self) -> list[int]:
        """The columns that add up to one: the intercept, or else all the levels of a factor."""
        for term in self.formula.terms:
            own = [index for index, column in enumerate(self.columns) if column.term == term]
            sizes = [len(self.levels.get(factor.name, ())) for factor in term.factors]
            if len(own) == math.prod(sizes) and term == Term(term.factors):
                return own
        return []

    def arrays(self, frame: pl.DataFrame) -> list[Numbers]:
        """Each column in its own, often narrow, type. The covariates must have no nulls."""
        parts = {part for column in self.columns for part in column.parts}
        values = {part: _evaluate(*part, frame) for part in parts}
        return [
            _product([values[part] for part in column.parts], frame.height)
            for column in self.columns
        ]

    def matrix(self, frame: pl.DataFrame) -> Floats:
        """The design matrix, [rows, columns]."""
        return np.array(self.arrays(frame), dtype=np.float64).T

    def check_levels(self, frame: pl.DataFrame) -> None:
        """Refuse a level that the coding has not seen; it would pass for the reference level."""
        for factor in self.formula.factors:
            if factor.name in self.levels:
                known = self.levels[factor.name]
                seen = frame[factor.columns[0]].unique().drop_nulls().sort()
                if unseen := [level for level in seen if level not in known]:
                    raise DataError(
                        f"`{factor.columns[0]}` has {listing(unseen)}, which the model has not "
                        f"seen; its levels are {listing(known, most=20)}"
                    )


def _span(term: Term, levels: Mapping[str, Sequence[Any]]) -> list[_Scope]:
    """The smallest pieces of a term: each categorical factor is either reduced or absent."""
    choices = [[{f: True}, {}] if f.name in levels else [{f: False}] for f in term.factors]
    return [dict(item for part in parts for item in part.items()) for parts in product(*choices)]


def _merged(scopes: list[_Scope]) -> list[_Scope]:
    """Join pieces that differ by one reduced factor into one piece with all of its levels."""
    merged: list[_Scope] = []
    for scope in sorted(scopes, key=len):
        for factor in (factor for other in merged for factor in _completes(scope, other)):
            merged.remove({f: reduced for f, reduced in scope.items() if f != factor})
            merged = _merged([*merged, scope | {factor: False}])
            break
        else:
            merged.append(scope)
    return merged


def _completes(scope: _Scope, other: _Scope) -> list[Factor]:
    return [
        f
        for f, reduced in scope.items()
        if reduced and f not in other and other | {f: True} == scope
    ]


def _columns(term: Term, scope: _Scope, levels: Mapping[str, Sequence[Any]]) -> list[Column]:
    def labelled(factor: Factor) -> list[tuple[str, tuple[Factor, Any]]]:
        if factor.name not in levels:
            return [(each.name, (each, None)) for each in factor.expanded()]
        own = list(levels[factor.name])
        left_out, mark = reference(factor, own), "T." if scope[factor] else ""
        kept = [level for level in own if level != left_out or not scope[factor]]
        return [(f"{factor.name}[{mark}{shown(level)}]", (factor, level)) for level in kept]

    # The first factor varies fastest.
    choices = [choice[::-1] for choice in product(*map(labelled, reversed(scope)))]
    return [
        Column(":".join(name for name, _ in parts) or term.name, term, tuple(p for _, p in parts))
        for parts in choices
    ]


def _evaluate(factor: Factor, level: Any, frame: pl.DataFrame) -> Numbers:
    if level is not None:
        return np.asarray(frame[factor.columns[0]] == level)
    column = factor.evaluate(frame)
    if column.dtype in NOT_IN_NUMPY:
        column = column.cast(pl.Float64)
    values = column.to_numpy()
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        source = ", ".join(f"`{name}` is {frame[name][row]}" for name in factor.columns)
        where = "" if factor.arithmetic is None else f" where {source}"
        raise DataError(
            f"a covariate must be finite, but `{factor.name}` is {values[row]}{where}; "
            "correct the value, or set it to null to leave the row out"
        )
    return values


def _product(values: list[Numbers], n_rows: int) -> Numbers:
    if len(values) <= 1:
        return values[0] if values else np.ones(n_rows, dtype=np.bool_)
    all_indicators = all(value.dtype == np.bool_ for value in values)
    return np.asarray(np.prod(values, axis=0, dtype=np.bool_ if all_indicators else np.float64))
