"""Fit the hazard of one cause, and turn it into each row's probability of being observed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import expit

from polars_recur.design.daily import DailyDesign, Tiler
from polars_recur.design.pooled import Cases, Coder, PooledDesign
from polars_recur.design.selection import Selection, UsedRows
from polars_recur.design.study import Study
from polars_recur.engine.block import Block
from polars_recur.engine.stores import Blocks
from polars_recur.engine.visits import sort_key
from polars_recur.errors import plural
from polars_recur.models.additive.result import AdditiveFit
from polars_recur.models.dropout.causes import EVENT, Cause
from polars_recur.models.dropout.hazard_fit import HazardFit, subject_scores
from polars_recur.solvers import glm
from polars_recur.solvers.additive.least_squares import solve
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.history import Timeline

HazardModel = Literal["logistic", "additive"]

MOST_ADDITIVE_HAZARD = 0.95
NO_CHANCE = -600.0  # stands for log 0, which would spoil the running sums
_CERTAIN = 1 - 1e-8
_NEGLIGIBLE = 1e-10  # a separated hazard stops short of 0 by less than this


@dataclass(frozen=True)
class _Logistic:
    coder: Coder
    found: glm.Glm

    def hazard(self, used_rows: UsedRows) -> Floats:
        eta = [chunk.eta(self.found.point) for chunk in self.coder.chunks(Cases.of(used_rows))]
        hazard = expit(np.concatenate(eta))
        return np.where(hazard < _NEGLIGIBLE, 0.0, hazard)

    def scores(self, used_rows: UsedRows) -> Floats:
        scores = np.zeros((len(used_rows.block.subjects), self.found.root.shape[1]))
        for chunk in self.coder.chunks(Cases.of(used_rows)):
            scores[chunk.subjects] = subject_scores(self.found, chunk)
        return scores


@dataclass(frozen=True)
class _Additive:
    tiler: Tiler
    coefficients: Floats  # [days, columns]

    def hazard(self, used_rows: UsedRows) -> Floats:
        """Negative values stay: with rare dropout, raising them to 0 would inflate every weight."""
        day = self.tiler.days_of(used_rows.block.timeline.step)
        hazard = np.zeros(len(day))
        for index, column in enumerate(self.tiler.coding.arrays(used_rows.block.frame)):
            hazard += (column - self.tiler.centre[day, index]) * self.coefficients[day, index]
        return hazard


@dataclass(frozen=True)
class Chances:
    log: Floats  # [rows]: of being observed, as far as this cause goes
    n_certain: int  # rows at risk with a fitted hazard of 1
    n_bounded: int  # rows without an event whose additive hazard was lowered


@dataclass(frozen=True, eq=False)
class Hazards:
    """A fitted hazard, small enough to send to every block."""

    cause: Cause
    counts: Ints  # [2, 2, steps]: rows at risk and events; of all, and of those left out of the fit
    predictor: _Logistic | _Additive | None  # None if the event never happens

    @staticmethod
    def fit(
        blocks: Blocks[Block], cause: Cause, model: HazardModel
    ) -> tuple[Hazards, HazardFit | AdditiveFit | None]:
        at_risk, selection = blocks.map(cause.at_risk).hold(), Selection(cause.formula)
        counts = at_risk.sum(partial(_count, selection, cause.schedule.steps))
        if not counts[0, 1].any():
            return Hazards(cause, counts, None), None
        study = Study.of_blocks(at_risk, selection)
        if model == "additive":
            daily = DailyDesign.of(study)
            solution = solve(daily.sums, daily.basis, drop_aliased=True)
            predictor = _Additive(daily.tiler, solution.coefficients)
            return Hazards(cause, counts, predictor), AdditiveFit(daily, "drop")
        design = PooledDesign.of(study.used_rows.map(Cases.of), study.coding, may_be_sparse=True)
        found = glm.fit(design.total, design.moments, glm.Binomial())
        return Hazards(cause, counts, _Logistic(design.coder, found)), HazardFit(
            study, design, found
        )

    def chances(self, block: Block) -> Chances:
        if self.predictor is None:
            return Chances(np.zeros(len(block.timeline.step)), 0, 0)
        at_risk = self.cause.at_risk(block)
        used_rows = Selection(self.cause.formula).choose(at_risk)
        fitted = self.predictor.hazard(used_rows)
        certain, n_bounded = fitted > _CERTAIN, 0
        if isinstance(self.predictor, _Additive):
            certain &= (fitted < 2 - _CERTAIN) & (used_rows.outcome == 1)
            too_high = (fitted > MOST_ADDITIVE_HAZARD) & (used_rows.outcome == 0)
            fitted[too_high], n_bounded = MOST_ADDITIVE_HAZARD, int(too_high.sum())
        visit = np.searchsorted(self.cause.schedule.steps, at_risk.timeline.step)
        hazard = self._crude(left_out=True)[visit]
        hazard[used_rows.used] = fitted
        log = self._log_chance(at_risk.timeline, hazard, block.timeline)
        return Chances(np.minimum(log, 0), int(certain.sum()), n_bounded)

    def crude_log_chance(self) -> Floats:
        """[steps], without covariates. It depends on time alone, so it is a safe numerator."""
        steps, hazard = self.cause.schedule.steps, self._crude(left_out=False)
        timeline = Timeline(np.zeros_like(steps), steps)
        return self._log_chance(timeline, np.where(hazard < 1, hazard, 0.0), timeline)

    def scores(self, block: Block) -> Floats:
        """[subjects, parameters], of the logistic likelihood."""
        if not isinstance(self.predictor, _Logistic):
            return np.zeros((len(block.subjects), 0))
        used_rows = Selection(self.cause.formula).choose(self.cause.at_risk(block))
        return self.predictor.scores(used_rows)

    def cautions(self) -> list[str]:
        n_left_out = int(self.counts[1, 0].sum())
        if self.predictor is None or n_left_out == 0:
            return []
        return [
            f"a covariate of {self.cause.formula.text!r} is null on {plural(n_left_out, 'row')} at "
            "risk; they are left out of that model and take the crude hazard of such rows at their "
            "time; fill the nulls, as with `fill=0` for a lag"
        ]

    def _crude(self, *, left_out: bool) -> Floats:
        n_at_risk, n_events = self.counts[int(left_out)]
        return np.asarray(n_events / np.maximum(n_at_risk, 1))

    def _log_chance(self, at_risk: Timeline, hazard: Floats, rows: Timeline) -> Floats:
        certain = hazard > _CERTAIN
        terms = np.where(certain, NO_CHANCE, np.log1p(-np.where(certain, 0.0, hazard)))
        running, owner = np.append(0.0, at_risk.running_sum(terms)), np.append(-1, at_risk.subject)
        keys = sort_key(at_risk)

        def up_to(step: Ints) -> Floats:
            latest = np.searchsorted(keys, sort_key(Timeline(rows.subject, step)), side="right")
            return np.where(owner[latest] == rows.subject, running[latest], 0.0)

        after, until = self.cause.window(rows.step.astype(np.int64))
        return up_to(until) - up_to(after)


def _count(selection: Selection, steps: Ints, at_risk: Block) -> Ints:
    visit = np.searchsorted(steps, at_risk.timeline.step)
    event, left_out = at_risk.frame[EVENT].to_numpy(), ~selection.choose(at_risk).used
    groups = [visit, visit[event], visit[left_out], visit[left_out & event]]
    return np.array([np.bincount(each, minlength=len(steps)) for each in groups]).reshape(2, 2, -1)
