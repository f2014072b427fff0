"""From a study to the solver's chunks, and from its solution to the terms and their variances."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import polars as pl

from polars_recur.clock.axis import Axis
from polars_recur.design.pooled import Cases, PooledBlock, PooledDesign
from polars_recur.design.selection import UsedRows
from polars_recur.design.spells import Spells, axis_of
from polars_recur.design.study import Study
from polars_recur.engine.keys import run_starts
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, FitError, plural
from polars_recur.solvers import glm, variance
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.negative_binomial.likelihood import Frailties
from polars_recur.solvers.negative_binomial.search import FrailtySolution, solve

MOST_EVENTS = 1_000_000  # of one subject; the likelihood has a term for each

_LOG_TIME = "__recur_log_time__"


@dataclass(frozen=True)
class Extent:
    """How much follow-up there is."""

    axis: Axis
    events: int
    time: float
    most_events: int  # of one subject

    def __add__(self, other: "Extent") -> "Extent":
        most = max(self.most_events, other.most_events)
        return Extent(self.axis, self.events + other.events, self.time + other.time, most)


@dataclass(frozen=True, eq=False)
class FrailtyModel:
    study: Study
    runs: Blocks[Cases]
    extent: Extent
    design: PooledDesign
    solution: FrailtySolution
    information: Floats  # expected, along the solution's finite directions

    @staticmethod
    def of(study: Study) -> "FrailtyModel":
        formula = study.coding.formula
        if study.tally.n_events == 0:
            raise FitError(
                f"there is no event in the {plural(study.tally.n_rows, 'row')} at risk, so "
                f"{formula.text!r} cannot be fitted; check the outcome and any filter"
            )
        runs = study.used_rows.map(partial(_runs, formula.covariates)).hold()
        extent = runs.sum(_extent)
        design = PooledDesign.of(runs, study.coding)
        solution = solve(design.total, design.moments)
        information = design.total(partial(_information, solution))
        return FrailtyModel(study, runs, extent, design, solution, information)

    @property
    def estimate(self) -> Floats:
        """Of the terms; NaN where aliased or infinite."""
        to_terms = self.design.to_terms
        unknown = self.design.aliased | self.solution.is_infinite(to_terms)
        return np.where(unknown, np.nan, to_terms @ self.solution.point)

    def covariance(self, se: str, combinations: Floats) -> Floats:
        """Of `combinations` of the chunks' coefficients, with α taken as known."""
        blocks, solution, n_units = self.design.blocks, self.solution, self.study.tally.n_units
        if not solution.converged or (se != "model" and n_units < 2):
            return np.full((len(combinations),) * 2, np.nan)
        loading = combinations @ solution.finite
        inverse = np.asarray(np.linalg.inv(self.information), np.float64)
        if se == "model":
            return variance.sandwich(loading, inverse)
        if se == "robust":
            meat = blocks.sum(partial(_by_unit, solution, None)).total()
            return variance.sandwich(loading @ inverse, meat)
        square = partial(_deleted_outer, self.information, loading)
        return variance.jackknife(blocks.sum(partial(_by_unit, solution, square)).total(), n_units)


def log_time(cases: Cases) -> Floats:
    return cases.block.frame[_LOG_TIME].to_numpy()


def time_shares(cases: Cases) -> Floats:
    """Each run's weight, times its share of its subject's time at risk."""
    subject, time = cases.block.timeline.subject, np.exp(log_time(cases))
    share = time / np.bincount(subject, time)[subject]
    return np.asarray(share if cases.weight is None else share * cases.weight)


def _runs(covariates: list[str], used_rows: UsedRows) -> Cases:
    """One row for each run of a subject's rows that have the same covariates and weight."""
    block, weight = used_rows.block, used_rows.weight
    opens = block.timeline.is_first.copy()
    for name in covariates:
        opens[run_starts(block.frame[[name]])] = True
    if weight is not None:
        opens[1:] |= weight[1:] != weight[:-1]
    starts = np.flatnonzero(opens)
    events = np.add.reduceat(used_rows.outcome, starts, dtype=np.float64)
    time = pl.Series(_LOG_TIME, np.log(np.add.reduceat(Spells.of(block).length, starts)))
    merged = block.filter(opens).with_columns(time)
    return Cases(merged, events, None if weight is None else weight[starts], _LOG_TIME)


def _extent(cases: Cases) -> Extent:
    totals = np.bincount(cases.block.timeline.subject, cases.outcome, minlength=1)
    if totals.max() > MOST_EVENTS:
        raise DataError(
            f"a subject may have {MOST_EVENTS:,} events at most, but subject "
            f"{cases.block.ids[int(totals.argmax())]} has {totals.max():,.0f}; check that the "
            "outcome counts events, and set any code for a missing value to null"
        )
    time = float(np.exp(log_time(cases)).sum())
    return Extent(axis_of(cases.block), int(totals.sum()), time, int(totals.max()))


def _information(solution: FrailtySolution, chunk: glm.Chunk) -> Floats:
    whole = Frailties(chunk, solution.point, solution.dispersion).expected_information()
    return variance.sandwich(solution.finite.T, whole)


def _deleted_outer(bread: Floats, loading: Floats, scores: Floats, shares: Floats) -> Floats:
    return variance.outer(variance.term_deletions(bread, scores, shares, loading))


def unit_totals(
    solution: FrailtySolution, with_shares: bool, chunk: glm.Chunk, starts: Ints
) -> list[Floats]:
    """The scores, and perhaps the shares of the information, of the rows from each start."""
    at = Frailties(chunk, solution.point, solution.dispersion)
    firsts = np.searchsorted(chunk.starts, starts)
    scores = np.add.reduceat(at.scores(), firsts) @ solution.finite
    if not with_shares:
        return [scores]
    return [scores, variance.sandwich(solution.finite.T, np.add.reduceat(at.shares(), firsts))]


def _by_unit(
    solution: FrailtySolution,
    deleted: Callable[[Floats, Floats], Floats] | None,
    block: PooledBlock,
) -> variance.UnitSum[Floats]:
    """The sandwich's meat or, given their function, the jackknife's squares."""
    totals = partial(unit_totals, solution, deleted is not None)
    square: Callable[..., Floats] = deleted or variance.outer
    sums = (block.units.sum_totals(square, unit, *each) for unit, each in block.by_unit(totals))
    return reduce(operator.add, sums)
