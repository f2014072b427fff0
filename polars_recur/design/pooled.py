"""The design of models that pool all times: chunks of whole subjects, in whitened columns."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.design.selection import UsedRows
from polars_recur.engine.block import Block
from polars_recur.engine.stores import Blocks
from polars_recur.errors import FitError
from polars_recur.solvers import glm
from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.variance import Units
from polars_recur.solvers.whitening import Whitening

R = TypeVar("R")

_DENSE_VALUES = 80_000  # rows times columns of a chunk, to fit in the processor's cache
_LEAST_ROWS = 2_000
_SPARSE_ROWS = 100_000
_SHARE_VALUES = 1_000_000  # subjects times columns squared, of the shares of a bread held at once


@dataclass(frozen=True, eq=False)
class Cases:
    """The rows of a block that enter the equations. Their covariates have no nulls."""

    block: Block
    outcome: Numbers
    weight: Floats | None = None
    offset: str | None = None

    @staticmethod
    def of(used_rows: UsedRows) -> "Cases":
        return Cases(used_rows.block, used_rows.outcome, used_rows.weight)


def offsets(frame: pl.DataFrame, name: str | None) -> Floats:
    return np.zeros(len(frame)) if name is None else frame[name].cast(pl.Float64).to_numpy()


@dataclass(frozen=True, eq=False)
class Coder:
    """Turns cases into chunks, the same way for every block."""

    coding: Coding
    centre: Floats  # [columns]
    whiten: Floats | None  # [rank, columns]; if `sparse`, it only picks and scales columns
    sparse: bool

    def chunks(self, cases: Cases) -> Iterator[glm.Chunk]:
        """At least one, so that every sum has its shape."""
        frame, timeline = cases.block.frame, cases.block.timeline
        n_rows = len(timeline.step)
        y = cases.outcome.astype(np.float64)
        weight = np.ones(n_rows) if cases.weight is None else cases.weight
        offset = offsets(frame, cases.offset)
        size = _SPARSE_ROWS if self.sparse else self._dense_rows
        cuts = np.unique(np.append(0, timeline.first_row[::size])).tolist()
        columns = None if self.sparse else self.coding.arrays(frame)
        for rows in (slice(*cut) for cut in pairwise([*cuts, n_rows])):
            x = self._sparse(frame[rows]) if columns is None else self._dense(columns, rows)
            own = Timeline(timeline.subject[rows], timeline.step[rows])
            yield glm.Chunk(x, y[rows], weight[rows], offset[rows], own)

    def matrices(self, frame: pl.DataFrame) -> Iterator[tuple[slice, Floats]]:
        """The dense columns [rank, rows] of any rows, a stretch at a time."""
        columns, size = self.coding.arrays(frame), self._dense_rows
        for rows in (slice(start, start + size) for start in range(0, len(frame), size)):
            yield rows, self._dense(columns, rows)

    @property
    def _dense_rows(self) -> int:
        return max(_DENSE_VALUES // len(self.centre), _LEAST_ROWS)

    def _dense(self, columns: list[Numbers], rows: slice) -> Floats:
        x = np.array([column[rows] for column in columns], dtype=np.float64)
        x -= self.centre[:, None]
        return x if self.whiten is None else self.whiten @ x

    def _sparse(self, frame: pl.DataFrame) -> Any:
        from scipy.sparse import csr_array

        columns = [
            column - centre if centre else column
            for column, centre in zip(self.coding.arrays(frame), self.centre, strict=True)
        ]
        filled = [np.flatnonzero(column) for column in columns]
        values = np.concatenate([*map(np.take, columns, filled)], dtype=np.float64)
        ends = np.cumsum([0, *map(len, filled)])
        x = csr_array((values, np.concatenate(filled), ends), shape=(len(columns), len(frame)))
        return x if self.whiten is None else csr_array(self.whiten) @ x


@dataclass(frozen=True, eq=False)
class WeightedBlock(Block):
    """A block that remembers how `ipw` weighted its subjects. Later verbs keep its class."""

    first: Numbers  # each subject's planned steps
    end: Numbers
    n_seen: Numbers  # and its observed rows
    scores: Floats  # [subjects, parameters], of the models behind the weights
    staying: Floats | None  # [observed rows]: the weights for dropout alone, if asked for


@dataclass(frozen=True, eq=False)
class PooledBlock:
    """One block's part of a design."""

    units: Units
    unit_keys: pl.DataFrame
    chunks: list[glm.Chunk]
    weight_scores: Floats  # [subject numbers, parameters]

    @staticmethod
    def of(coder: Coder, cases: Cases) -> "PooledBlock":
        block = cases.block
        no_scores = np.zeros((len(block.subjects), 0))
        scores = block.scores if isinstance(block, WeightedBlock) else no_scores
        return PooledBlock(block.units, block.unit_keys, list(coder.chunks(cases)), scores)

    def by_unit(
        self, function: Callable[[glm.Chunk, Ints], Sequence[Floats]]
    ) -> Iterator[tuple[Ints, list[Floats]]]:
        """Every unit of the block once, a few at a time: their numbers, and totals [units, ...].

        `function` adds up a chunk's rows from each of some starts. A unit with no rows gets zeros.
        """
        most = max(_SHARE_VALUES // self.chunks[0].x.shape[0] ** 2, 1)
        parts = (part for chunk in self.chunks for part in chunk.parts(most))
        unit_of, first, carried = self.units.of_subject, 0, None
        for part, following in pairwise(chain(parts, [None])):
            assert part is not None
            stop = len(self.units) if following is None else int(unit_of[following.subjects[0]])
            starts, totals = self.units.starts(part.timeline.subject), []
            for index, sums in enumerate(function(part, starts)):
                # The last place is for the unit that the next part begins with.
                totals.append(np.zeros((stop - first + 1, *sums.shape[1:])))
                totals[-1][unit_of[part.timeline.subject[starts]] - first] = sums
                totals[-1][0] += 0 if carried is None else carried[index]
            yield np.arange(first, stop), [each[:-1] for each in totals]
            first, carried = stop, [each[-1] for each in totals]


@dataclass(frozen=True, eq=False)
class PooledDesign:
    coder: Coder
    blocks: Blocks[PooledBlock]
    moments: glm.Moments
    aliased: Bools  # [terms]; these are left out
    to_terms: Floats  # [terms, rank]: the reported coefficients are to_terms @ the chunks'

    @staticmethod
    def of(cases: Blocks[Cases], coding: Coding, *, may_be_sparse: bool = False) -> "PooledDesign":
        """`cases` are read three times."""
        coder, moments, whitening = whitened(cases, coding, may_be_sparse=may_be_sparse)
        blocks, aliased = cases.map(partial(PooledBlock.of, coder)).hold(), whitening.aliased
        return PooledDesign(coder, blocks, moments, aliased, whitening.to_terms[:, ~aliased])

    def total(self, function: Callable[[glm.Chunk], R], /) -> R:
        return self.blocks.sum(partial(_over_chunks, function))


def whitened(
    cases: Blocks[Cases], coding: Coding, *, may_be_sparse: bool = False
) -> tuple[Coder, glm.Moments, Whitening]:
    """A coder whose columns are uncorrelated among these cases, and their moments."""
    sparse = may_be_sparse and len(coding.columns) > max(40, 4 * len(coding.formula.terms))
    coder = Coder(coding, _centre(cases, coding), None, sparse)
    raw = cases.sum(partial(_raw_moments, coder))
    whitening = Whitening.of(
        raw.gram / raw.weight, coder.centre, coding.constant, only_scale=sparse
    )
    if whitening.aliased.all():
        raise FitError(f"every term of {coding.formula.text!r} is always 0; add an intercept")
    whiten = whitening.mixing[~whitening.aliased]
    return replace(coder, whiten=whiten), raw.in_columns(whiten), whitening


def _over_chunks(function: Callable[[glm.Chunk], R], block: PooledBlock) -> R:
    return reduce(operator.add, map(function, block.chunks))


def _raw_moments(coder: Coder, cases: Cases) -> glm.Moments:
    return reduce(operator.add, map(glm.moments, coder.chunks(cases)))


def _centre(cases: Blocks[Cases], coding: Coding) -> Floats:
    """Numbers are measured from one of the rows, so that their origin costs no precision."""
    example = coding.matrix(pl.concat(cases.each(_first_row)).head(1))[0]
    numeric = [
        bool(coding.constant and column.parts) and all(level is None for _, level in column.parts)
        for column in coding.columns
    ]
    return np.where(numeric, example, 0.0)


def _first_row(cases: Cases) -> pl.DataFrame:
    return cases.block.frame.head(1)
