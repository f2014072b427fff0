"""Formulas: formulaic splits them into terms, and `factors` reads each part. Nothing is run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import Any

from polars_recur.errors import RecurError
from polars_recur.formula.advice import refuse_foreign
from polars_recur.formula.bases import Spline
from polars_recur.formula.factors import Factor, column_factor, hide_quoted, read_call, show_quoted


@dataclass(frozen=True)
class Term:
    """A product of factors. The intercept has none."""

    factors: tuple[Factor, ...]
    dynamic: int | None = None  # which `dynamic(...)` it stands in
    const: bool = False

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors) or "Intercept"

    @property
    def text(self) -> str:
        """As a formula would write it, leaving aside `dynamic`."""
        product = ":".join(factor.text for factor in self.factors)
        return f"const({product})" if self.const else product


@dataclass(frozen=True)
class Formula:
    text: str
    outcome: Factor | None
    terms: tuple[Term, ...]

    @property
    def factors(self) -> list[Factor]:
        return list({f.name: f for term in self.terms for f in term.factors}.values())

    @property
    def covariates(self) -> list[str]:
        """The columns that the right-hand side reads."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def knots(self) -> dict[str, tuple[float, ...] | None]:
        """By the name of each spline; None until they have been placed."""
        return {f.name: f.basis.knots for f in self.factors if isinstance(f.basis, Spline)}

    def with_knots(self, knots: Mapping[str, Sequence[float] | None]) -> "Formula":
        placed = {
            factor.name: replace(factor, basis=Spline.of(knots=own))
            for factor in self.factors
            if (own := knots.get(factor.name)) is not None
        }
        return self.with_factors(placed) if placed else self

    def with_factors(self, settled: Mapping[str, Factor]) -> "Formula":
        """The same terms, with some factors replaced by name."""
        terms = (
            replace(term, factors=tuple(settled.get(each.name, each) for each in term.factors))
            for term in self.terms
        )
        return replace(self, terms=tuple(terms))

    def without(self, term: Term) -> "Formula":
        rest = [each for each in self.terms if each != term]
        written = [] if Term(()) in rest else ["0"]
        for group, terms in groupby(rest, key=lambda each: each.dynamic):
            texts = [each.text for each in terms if each.factors]
            written += texts if group is None else [f"dynamic({', '.join(texts)})"]
        left = f"{self.outcome.text} " if self.outcome else ""
        smaller = _parse(f"{left}~ {' + '.join(written) or '1'}")
        return smaller.with_factors({factor.name: factor for factor in self.factors})


def parse(text: str, *, outcome: bool = True, allow: tuple[str, ...] = ()) -> Formula:
    """Read `y ~ a + b`, or `~ a + b` with `outcome=False`. `allow` admits dynamic and const."""
    if not isinstance(text, str):
        raise RecurError(f'a formula is text such as "y ~ age + sex"; got {text!r}')
    formula = _parse(text)
    if outcome and formula.outcome is None:
        raise RecurError(f'the formula {text!r} needs an outcome before `~`, as in "y ~ age"')
    if not outcome and formula.outcome is not None:
        raise RecurError(f'the formula {text!r} must have nothing before `~`, as in "~ age"')
    for term in formula.terms:
        for marker, is_marked in (("dynamic", term.dynamic is not None), ("const", term.const)):
            if is_marked and marker not in allow:
                raise RecurError(
                    f"`{marker}(...)` has no meaning in this model; write `{term.name}`"
                )
    return formula


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    refuse_foreign(text)
    left, right = _sides(text)
    terms = [term for index, parsed in enumerate(right) for term in _read_term(parsed, index)]
    names = [term.name for term in terms]
    if not terms:
        raise RecurError(f"the formula {text!r} has no terms; for an intercept alone write `~ 1`")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise RecurError(f"`{repeated[0]}` stands twice in the formula {text!r}; keep one")
    formula = Formula(text, None if left is None else _read_outcome(left, text), tuple(terms))
    for name in formula.outcome.columns if formula.outcome else ():
        if formula.outcome and formula.outcome.name == name and name in formula.covariates:
            raise RecurError(
                f"`{name}` is on both sides of {text!r}; did you mean its lag or rate?"
            )
    return formula


def _sides(text: str) -> tuple[Any, Any]:
    import formulaic

    try:
        parsed = formulaic.Formula(hide_quoted(text))
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = re.split(r"\n| This can be", show_quoted(str(error)))[0].rstrip(".")
        raise RecurError(
            f"cannot read the formula {text!r}: {reason}. Put an unusual column name in backticks"
        ) from None
    sides = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula | None) for side in sides):
        raise RecurError(f"the formula {text!r} has several parts; `|` is not supported")
    return sides


def _read_outcome(side: Any, text: str) -> Factor:
    terms = [term for parsed in side for term in _read_term(parsed, 0)]
    if len(terms) != 1 or len(terms[0].factors) != 1 or terms[0] != Term(terms[0].factors):
        raise RecurError(f"the formula {text!r} must have exactly one outcome before `~`")
    if terms[0].factors[0].basis is not None:
        raise RecurError(
            f"the outcome of {text!r} must be one column; put `{terms[0].name}` after `~`"
        )
    return terms[0].factors[0]


def _read_term(parsed: Any, index: int) -> list[Term]:
    """One of formulaic's terms. `dynamic(a, b)` is one for it, and two for us."""
    factors: list[Factor] = []
    for factor in parsed.factors:
        if factor.eval_method.value == "lookup":
            factors.append(column_factor(show_quoted(factor.expr, quote="")))
        elif factor.eval_method.value == "python":
            marker, inner = read_call(factor.expr)
            if marker and len(parsed.factors) > 1:
                raise RecurError(
                    f"`{show_quoted(factor.expr)}` cannot be part of an interaction; put the "
                    f"product inside, as in {marker}(I(a * b))"
                )
            if marker:
                group = index if marker == "dynamic" else None
                return [Term((each,), group, const=marker == "const") for each in inner]
            factors += inner
        elif factor.expr != "1":
            term = show_quoted(str(parsed))
            raise RecurError(f"write the constant in `{term}` inside I(...), as in I(2 * x)")
    return [Term(tuple(factors))]
