"""The `ipw` verb."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.pooled import WeightedBlock
from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import End, Schedule, check_end, end_columns
from polars_recur.engine.recipe import Recipe, Verb
from polars_recur.engine.stores import Blocks
from polars_recur.formula.levels import is_categorical
from polars_recur.formula.terms import Formula, parse
from polars_recur.models.additive.result import AdditiveFit
from polars_recur.models.dropout.causes import MISSED_RUN, Cause, Dropout, LateEntry, Missed
from polars_recur.models.dropout.cautions import truncation_cautions, weight_cautions
from polars_recur.models.dropout.hazard_fit import HazardFit
from polars_recur.models.dropout.hazards import HazardModel, Hazards
from polars_recur.models.dropout.weights import Weighed, Weights
from polars_recur.verbs.history import add_columns
from polars_recur.verbs.lineage import lineage


@dataclass(frozen=True)
class Ipw(Verb):
    col: str
    formula: str
    model: HazardModel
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
        """The weights, with cautions for every fit to repeat, and the model of each cause."""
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
        warned = weights.blocks.cautioned(*weight_cautions(weights))
        unfitted = [m for m in models.values() if isinstance(m, HazardFit) and not m.converged]
        others = [*truncation_cautions(weights), *(c for m in unfitted for c in m.cautions)]
        weighed = replace(warned, cautions=(*warned.cautions, *others))
        return replace(weights, blocks=weighed), models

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
    """An `ipw` verb whose blocks carry what `gee` needs to know about the weights."""

    ipw: Ipw
    to_augment: bool

    keyword = "ipw"

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return self.ipw.writes(schema)

    def reads(self) -> Collection[str]:
        return self.ipw.reads()

    def apply(self, block: Block) -> Block:
        return self.ipw.apply(block)

    def run(self, blocks: Blocks[Block]) -> Blocks[Block]:
        weights, _ = self.ipw.fit(blocks)
        # The correction rests on the weights being the inverse of a likelihood's own probabilities.
        exact = self.ipw.model == "logistic" and weights.truncated_at is None
        scored = weights.hazards if exact and not self.to_augment else []
        return weights.blocks.map(partial(self._remembered, weights.hazards[0], scored))

    def _remembered(self, dropout: Hazards, scored: Sequence[Hazards], weighed: Weighed) -> Block:
        block, seen = _with_weights(self.ipw.name, weighed), weighed.seen
        spans, n_subjects = dropout.cause.schedule.spans(weighed.block), len(block.subjects)
        scores = [np.zeros((n_subjects, 0)), *(each.scores(weighed.block) for each in scored)]
        staying = None
        if self.to_augment:  # the minimum carries over any truncation
            staying = np.minimum(
                np.exp(-dropout.chances(weighed.block).log[seen]), weighed.weight[seen]
            )
        return WeightedBlock(
            **vars(block),
            first=spans.first,
            end=spans.end,
            n_seen=np.bincount(block.timeline.subject[seen], minlength=n_subjects),
            scores=np.hstack(scores),
            staying=staying,
        )


def remembering(
    recipe: Recipe, weights: str | None, *, to_augment: bool = False
) -> tuple[Recipe, Ipw | None]:
    """Find the `ipw` verb whose weights reach the fit unchanged, and have it keep its scores."""
    writers = () if weights is None else lineage(recipe)[weights].verbs
    if not writers or not isinstance(ipw := writers[-1], Ipw):
        return recipe, None
    verbs = tuple(Remembering(ipw, to_augment) if verb is ipw else verb for verb in recipe.verbs)
    return replace(recipe, verbs=verbs), ipw


def _with_weights(name: str, weighed: Weighed) -> Block:
    return add_columns(weighed.block, pl.Series(name, weighed.weight, nan_to_null=True))
