"""The rows that a fit uses, and an account of those that it leaves out."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.errors import (
    DataError,
    plural,
)
from polars_recur.formula import levels
from polars_recur.formula.terms import Formula
from polars_recur.solvers.arrays import Bools, Floats, Numbers
from polars_recur.solvers.variance import UnitSum
from polars_recur.verbs.history import seen_and_values


@dataclass(frozen=True)
class Tally:
    """Counts of rows. Those with no observed outcome are as good as absent."""

    n_subjects: int
    units: UnitSum[int]
    n_rows: int
    n_events: int  # outcomes other than 0
    n_not_at_risk: int
    n_incomplete: int
    n_weightless: int
    n_repeats: int  # dropped under `duplicates=`, whatever their outcome
    nulls: Counter[str]  # incomplete rows by column
    first_step: float  # infinite if nothing is observed
    last_step: float
    n_unobserved: int

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.n_subjects + other.n_subjects,
            self.units + other.units,
            self.n_rows + other.n_rows,
            self.n_events + other.n_events,
            self.n_not_at_risk + other.n_not_at_risk,
            self.n_incomplete + other.n_incomplete,
            self.n_weightless + other.n_weightless,
            self.n_repeats + other.n_repeats,
            self.nulls + other.nulls,
            min(self.first_step, other.first_step),
            max(self.last_step, other.last_step),
            self.n_unobserved + other.n_unobserved,
        )

    @property
    def n_units(self) -> int:
        return self.units.total()

    def left_out(self) -> str:
        by_column = ", ".join(f"`{name}` {count:,}" for name, count in sorted(self.nulls.items()))
        reasons = {
            "with a repeated subject and time": self.n_repeats,
            "not at risk": self.n_not_at_risk,
            f"with null covariates ({by_column})": self.n_incomplete,
            "with weight 0": self.n_weightless,
        }
        return "; ".join(f"{plural(n, 'row')} {why}" for why, n in reasons.items() if n) or "none"


@dataclass(frozen=True, eq=False)
class UsedRows:
    """The used rows of one block."""

    block: Block
    used: Bools  # which rows of the original block these are
    outcome: Numbers
    weight: Floats | None
    tally: Tally

    @property
    def weights(self) -> Floats:
        """With 1 for each row of an unweighted fit."""
        return np.ones(len(self.outcome)) if self.weight is None else self.weight


@dataclass(frozen=True)
class Selection:
    """Which rows a model uses, and what it reads from them."""

    formula: Formula
    at_risk: str | None = None
    weights: str | None = None
    read_outcome: Callable[[pl.Series], pl.Series] = values.binary

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        return self.formula.outcome.columns if self.formula.outcome else ()

    @property
    def columns(self) -> list[str]:
        options = [name for name in (self.at_risk, self.weights) if name is not None]
        return [*self.outcome_columns, *self.formula.covariates, *options]

    def outcome(self, frame: pl.DataFrame) -> pl.Series:
        factor = self.formula.outcome
        assert factor is not None
        if factor.arithmetic is None:
            return self.read_outcome(frame[factor.columns[0]])
        read = (frame[n] if n in factor.texts else values.numeric(frame[n]) for n in factor.columns)
        inputs = pl.DataFrame(read)
        levels.is_categorical(factor, inputs.schema)  # checks the types
        # An undefined result must be refused like an infinite one, not pass as unobserved.
        return self.read_outcome(factor.evaluate(inputs).fill_nan(np.inf))

    def choose(self, block: Block) -> UsedRows:
        observed, outcome = seen_and_values(self.outcome(block.frame))
        eligible, needed = observed, self.formula.covariates
        if self.at_risk is not None:
            eligible = (
                observed & (values.binary(block.frame[self.at_risk]).fill_null(1) == 1).to_numpy()
            )
            needed = [*needed, self.at_risk]
        complete, nulls = _complete_rows(block.frame, needed, eligible)
        used, weight = complete, None
        if self.weights is not None:
            weight = _weights(block.frame[self.weights], complete)
            used = complete & (weight > 0)
            weight = weight[used]
        kept, y = block.filter(used), _at(outcome, used)
        counts = [int(np.count_nonzero(rows)) for rows in (observed, eligible, complete, used)]
        steps = _at(block.timeline.step, observed)
        subjects = kept.timeline.subject[kept.timeline.is_first]
        tally = Tally(
            n_subjects=len(subjects),
            units=block.units.count(subjects),
            n_rows=counts[3],
            n_events=int(np.count_nonzero(y)),
            n_not_at_risk=counts[0] - counts[1],
            n_incomplete=counts[1] - counts[2],
            n_weightless=counts[2] - counts[3],
            n_repeats=block.n_repeats,
            nulls=nulls,
            first_step=int(steps.min()) if len(steps) else np.inf,
            last_step=int(steps.max()) if len(steps) else -np.inf,
            n_unobserved=len(observed) - counts[0],
        )
        return UsedRows(kept, used, y, weight, tally)


def _at(array: Numbers, rows: Bools) -> Numbers:
    return array if rows.all() else array[rows]


def _complete_rows(
    frame: pl.DataFrame, names: list[str], among: Bools
) -> tuple[Bools, Counter[str]]:
    complete, nulls = among, Counter[str]()
    for name in names:
        column = values.without_nan(frame[name])
        if column.has_nulls():
            missing = column.is_null().to_numpy() & among
            nulls[name] = int(np.count_nonzero(missing))
            complete = complete & ~missing
    return complete, +nulls


def _weights(column: pl.Series, needed: Bools) -> Floats:
    if not (column.dtype.is_numeric() or column.dtype == pl.Boolean):
        raise DataError(f"weights must be numbers, but `{column.name}` is {column.dtype}; cast it")
    weight = column.cast(pl.Float64).to_numpy()
    wrong = needed & ~(np.isfinite(weight) & (weight >= 0))
    if wrong.any():
        first = values.without_nan(column)[int(wrong.argmax())]
        raise DataError(
            f"a weight must be finite and not negative, but `{column.name}` is "
            f"{'null' if first is None else first} on a row of the fit; correct it, or give the "
            "row weight 0 to leave it out"
        )
    return weight
