"""An additive fit's variances of each kind, made when they are first asked for."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, get_args

import numpy as np

from polars_recur.models.daily import cautions
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.errors import ErrorKind
from polars_recur.solvers.additive import errors as solver
from polars_recur.solvers.additive.least_squares import AdditiveSolution
from polars_recur.solvers.additive.scores import Scorer
from polars_recur.solvers.arrays import Bools, Floats

StandardError = Literal["robust", "conditional", "model", "jackknife"]


class AdditiveErrors:
    def __init__(
        self, days: DayAccount, solution: AdditiveSolution, raised: cautions.Raised
    ) -> None:
        self._days, self._solution, self._raised = days, solution, raised
        self._sums = {"robust": self._add_up(Scorer(solution))}

    def kind(self, se: str) -> ErrorKind:
        return ErrorKind.of(se, self._days.daily.study, get_args(StandardError))

    def scorer(self, kind: ErrorKind) -> Scorer:
        if kind.is_jackknife:
            return self._jackknife
        return Scorer(self._solution, conditional=kind.se == "conditional")

    def variances(self, kind: ErrorKind) -> solver.Variances:
        both = self._both(kind)
        sums = both.model if kind.se == "model" else both.sandwich.total()
        found = solver.variances(sums, self._solution)
        if kind.se in ("model", "conditional"):
            robust = self.variances(self.kind("robust")).cumulative[-1]
            self._raised.add(cautions.of_kind(self._days, kind.se, found.cumulative[-1], robust))
        known = self.known(kind)
        return solver.Variances(
            kind.variance(found.cumulative) * known,
            kind.variance(found.test) * np.outer(known[-1], known[-1]),
        )

    def notes(self) -> list[str]:
        both = self._sums["robust"]
        model, robust = (
            solver.variances(sums, self._solution).cumulative[-1]
            for sums in (both.model, both.sandwich.total())
        )
        where = ' or "conditional", for fixed terms,' if self._solution.dynamic else ""
        return cautions.of_dependence(self._days, model, robust, where)

    def of_weighted_sum(self, kind: ErrorKind, weights: Floats) -> Floats:
        """The covariance of the sums over the days of the increments times `weights`."""
        solution, known = replace(self._solution, precision=weights), self.known(kind)[-1]
        sums = self._add_up(replace(self.scorer(kind), solution=solution)).sandwich.total()
        return kind.variance(solver.variances(sums, solution).test * np.outer(known, known))

    def known(self, kind: ErrorKind) -> Bools:
        """[days, terms]: the jackknife says nothing until some day needs no single unit."""
        if not kind.is_jackknife:
            return np.ones_like(self._solution.aliased)
        needs_a_unit = self._both(kind).needs_a_unit
        self._raised.warn(cautions.of_jackknife(self._days, needs_a_unit))
        return np.logical_or.accumulate(self._days.estimated & ~needs_a_unit)

    @cached_property
    def _jackknife(self) -> Scorer:
        daily = self._days.daily
        return Scorer.jackknife(daily.tiles.sum, self._solution, daily.sums, daily.basis)

    def _both(self, kind: ErrorKind) -> solver.BothKinds:
        differs = kind.is_jackknife or (kind.se == "conditional" and self._solution.dynamic)
        se = kind.se if differs else "robust"
        if se not in self._sums:
            self._sums[se] = self._add_up(self.scorer(kind))
        return self._sums[se]

    def _add_up(self, scorer: Scorer) -> solver.BothKinds:
        return self._days.daily.tiles.sum(partial(solver.variance_sums, scorer=scorer))
