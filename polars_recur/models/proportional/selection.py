"""The rows of a proportional fit, with what it must know of the rows that it leaves out."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import polars as pl

from polars_recur.design.selection import Selection, UsedRows
from polars_recur.design.spells import Spells, deaths
from polars_recur.engine.block import Block
from polars_recur.formula.factors import column_factor
from polars_recur.formula.terms import Term
from polars_recur.solvers.arrays import Bools, Floats

RateClock = Literal["total", "gap"]
TieRule = Literal["efron", "breslow"]

# Columns added to the used rows. The last three are the same on all of a subject's.
ORIGIN, ENTRY, EXIT, DIED = (f"__recur_{name}__" for name in ("origin", "entry", "exit", "died"))


@dataclass(frozen=True)
class RateSelection(Selection):
    strata: tuple[str, ...] = field(kw_only=True)
    clock: RateClock = field(kw_only=True)
    ties: TieRule = field(kw_only=True)
    terminal: str | None = field(kw_only=True)

    @property
    def columns(self) -> list[str]:
        return [*super().columns, *self.strata, *([] if self.terminal is None else [self.terminal])]

    def choose(self, block: Block) -> UsedRows:
        if self.clock == "gap":
            block = block.with_columns(pl.Series(ORIGIN, self._origins(block)))
        if self.terminal is not None:
            block = block.with_columns(*self._follow_up(block, self.terminal))
        # A null stratum leaves a row out, as a null covariate does.
        terms = (*self.formula.terms, *(Term((column_factor(name),)) for name in self.strata))
        formula = replace(self.formula, terms=terms)
        return Selection(formula, self.at_risk, self.weights, self.read_outcome).choose(block)

    def _origins(self, block: Block) -> Floats:
        """When the subject's last event was, even if the fit leaves that row out; or its entry."""
        outcome, spells = self.outcome(block.frame), Spells.of(block)
        last_event = block.timeline.last_before((outcome.fill_null(0) > 0).to_numpy())
        entry = _of_subject(block, spells.start, outcome.is_not_null().to_numpy(), np.minimum)
        return np.where(last_event >= 0, spells.stop[last_event], entry)

    def _follow_up(self, block: Block, terminal: str) -> list[pl.Series]:
        observed, spells = self.outcome(block.frame).is_not_null().to_numpy(), Spells.of(block)
        died = deaths(block, terminal, observed)
        return [
            pl.Series(ENTRY, _of_subject(block, spells.start, observed, np.minimum)),
            pl.Series(EXIT, _of_subject(block, spells.stop, observed | died, np.maximum)),
            pl.Series(DIED, _of_subject(block, died.astype(np.float64), died, np.maximum) == 1),
        ]


def _of_subject(block: Block, numbers: Floats, among: Bools, extreme: np.ufunc) -> Floats:
    """On each row, the least or greatest of the subject's numbers `among` some rows."""
    starts = np.flatnonzero(block.timeline.is_first)
    numbers = np.where(among, numbers, np.inf if extreme is np.minimum else -np.inf)
    return np.repeat(extreme.reduceat(numbers, starts), np.diff(starts, append=len(numbers)))
