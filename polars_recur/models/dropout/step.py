"""The `ipw` verb."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np
import polars as pl

from polars_recur.design.pooled import WeightedBlock
from polars_recur.design.study import check_terms
from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import End, Schedule, check_end, end_columns
from polars_recur.engine.recipe import Recipe, Verb
from polars_recur.engine.stores import Blocks
from polars_recur.errors import check_choice, check_number, warn
from polars_recur.formula.levels import is_categorical
from polars_recur.formula.terms import Formula, parse
from polars_recur.models.additive.result import AdditiveFit
from polars_recur.models.dropout.causes import MISSED_RUN, Cause, Dropout, LateEntry, Missed
from polars_recur.models.dropout.hazard_fit import HazardFit
from polars_recur.models.dropout.hazards import Hazards, Model
from polars_recur.models.dropout.weights import Weighed, Weights
from polars_recur.verbs.history import add_columns


def ipw(
    recipe: Recipe,
    col: str,
    formula: str,
    *,
    model: Model = "logistic",
    end: End = None,
    stabilize: bool = False,
    truncate: float | None = None,
    missed: str | None = None,
    entry: str | None = None,
    name: str | None = None,
) -> Recipe:
    """Add `ipw`: one over the chance of not yet having dropped out.

    The hazard h is the chance that a row where `col` is observed is the subject's last, given
    that row's own columns in `formula`; `col` itself may be one. The weight is 1 / Π(1 − h) over
    the subject's earlier observed rows. `model` is one logistic regression, or an additive one for
    each day. Rows at `end` (a time or a column; by default the last time at which anyone is
    observed) are not at risk.

    Gaps that end in a return are ignored, unless `missed` is a formula for the chance of missing a
    visit. It reads the last observed row, with the visit's own time and `missed_run`, the number
    of visits missed since. Likewise `entry` is a formula for entering late, in fixed covariates
    and time.

    `stabilize` multiplies by the crude chance of being observed at that time. `truncate` caps the
    weights at a quantile such as 0.99. `weighting()` shows the models and the weights.

    >>> visits = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "ill": [0, 1, 0]})
    >>> visits.recur.ipw("ill", "~ 1")["ipw"].round(6).to_list()
    [1.0, 2.0, 1.0]
    """
    check_choice("model", model, get_args(Model))
    check_choice("stabilize", stabilize, (False, True))
    if truncate is not None:
        check_number("truncate", truncate, least=0.5, most=1)
    step = Ipw(col, formula, model, end, stabilize, truncate, missed, entry, name or "ipw")
    weighted = recipe.then(step)
    for each in step.formulas().values():
        check_terms(recipe, each)
    return weighted


@dataclass(frozen=True)
class Ipw(Verb):
    col: str
    formula: str
    model: Model
    end: End
    stabilize: bool
    truncate: float | None
    missed: str | None
    entry: str | None
    name: str

    keyword = "ipw"

    def reads(self) -> Collection[str]:
        covariates = [
            name
            for cause, formula in self.formulas().items()
            for name in formula.covariates
            if (cause, name) != (Missed, MISSED_RUN)
        ]
        return [self.col, *end_columns(self.end), *covariates]

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {self.name: self.reads()}

    def apply(self, block: Block) -> Block:
        check_end(block, self.end)
        schema = pl.Schema({MISSED_RUN: pl.Int64(), **block.frame.schema})
        for formula in self.formulas().values():
            for factor in formula.factors:
                is_categorical(factor, schema)
        return add_columns(block, pl.Series(self.name, dtype=pl.Float64))

    def run(self, blocks: Blocks[Block]) -> Blocks[Block]:
        return self.fit(blocks)[0].blocks.map(partial(_with_weights, self.name))

    def fit(
        self, blocks: Blocks[Block]
    ) -> tuple[Weights, dict[str, HazardFit | AdditiveFit | None]]:
        """The weights, and the model of each cause by its name."""
        blocks = blocks.hold()
        schedule = Schedule.of(blocks, self.col, self.end)
        hazards, models = [], {}
        for kind, formula in self.formulas().items():
            cause = kind(formula, schedule)
            fitted, models[cause.name] = Hazards.fit(
                blocks, cause, self.model if kind is Dropout else "logistic"
            )
            hazards.append(fitted)
        weights = Weights.of(blocks, hazards, stabilize=self.stabilize)
        if self.truncate is not None:
            weights = weights.truncated(self.truncate)
        for caution in weights.cautions():
            warn(caution)
        return weights, models

    def formulas(self) -> dict[type[Cause], Formula]:
        markers = ("dynamic",) if self.model == "additive" else ()
        formulas: dict[type[Cause], Formula] = {
            Dropout: parse(self.formula, outcome=False, allow=markers)
        }
        if self.missed is not None:
            formulas[Missed] = parse(self.missed, outcome=False)
        if self.entry is not None:
            formulas[LateEntry] = parse(self.entry, outcome=False)
        return formulas


@dataclass(frozen=True)
class Remembering(Verb):
    """An `ipw` step whose blocks carry what `gee` needs to know about the weights."""

    step: Ipw

    keyword = "ipw"

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return self.step.writes(schema)

    def reads(self) -> Collection[str]:
        return self.step.reads()

    def apply(self, block: Block) -> Block:
        return self.step.apply(block)

    def run(self, blocks: Blocks[Block]) -> Blocks[Block]:
        weights, _ = self.step.fit(blocks)
        # The correction rests on the weights being the inverse of a likelihood's own chances.
        exact = self.step.model == "logistic" and weights.truncated_at is None
        scored = weights.hazards if exact else []
        return weights.blocks.map(partial(_remembered, self.step.name, weights.schedule, scored))


def _with_weights(name: str, weighed: Weighed) -> Block:
    return add_columns(weighed.block, pl.Series(name, weighed.weight, nan_to_null=True))


def _remembered(
    name: str, schedule: Schedule, scored: Sequence[Hazards], weighed: Weighed
) -> Block:
    block, spans = _with_weights(name, weighed), schedule.spans(weighed.block)
    scores = np.hstack([np.zeros((len(block.ids), 0)), *(each.scores(block) for each in scored)])
    return WeightedBlock(**vars(block), first=spans.first, end=spans.end, scores=scores)
