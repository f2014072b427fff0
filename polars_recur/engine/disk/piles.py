"""Rows dealt into piles on disk. A pile is a list of pieces: its rows from each frame."""

import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import TypeAlias, TypeVar

import numpy as np
import polars as pl

from polars_recur.engine.disk.records import Layout, Recorder
from polars_recur.engine.threads import for_each
from polars_recur.io.scratch import Scratch
from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.sorting import stable_order

T = TypeVar("T")

# [pieces, 6]. A billion rows make a million pieces, which are too many to be objects.
Pile: TypeAlias = Ints
_LABEL, _LAYOUT, _N_ROWS, _START, _LOOSE_START, _LOOSE_STOP = range(6)


class Dealer:
    """Writes piles to one temporary file, and reads them back."""

    def __init__(self) -> None:
        self._scratch, self._recorder = Scratch(), Recorder()
        self._layouts: list[Layout] = []
        self._lock = threading.Lock()

    def deal(self, frames: Iterable[tuple[pl.DataFrame, pl.Expr]]) -> dict[int, Pile]:
        """Each frame comes with the rule for a row's pile. Rows keep their order within one."""
        written = list(for_each(self._write, (each for each in frames if len(each[0]))))
        if not written:
            return {}
        pieces = np.concatenate(written)
        pieces = pieces[stable_order(pieces[:, _LABEL])]
        labels, starts = np.unique(pieces[:, _LABEL], return_index=True)
        return dict(zip(labels.tolist(), np.split(pieces, starts[1:]), strict=True))

    def deal_again(self, pile: Pile, rule: pl.Expr, n_rows: int) -> dict[int, Pile]:
        """So many rows at a time."""
        some = runs(pile, lambda piece: int(piece[_N_ROWS]), n_rows)
        return self.deal((self.read(np.array(pieces)), rule) for pieces in some)

    def read(self, pile: Pile) -> pl.DataFrame:
        alike = groupby(pile.tolist(), lambda piece: piece[_LAYOUT])
        frames = [self._frame(self._layouts[number], list(pieces)) for number, pieces in alike]
        return pl.concat(frames, rechunk=True)

    def _write(self, ruled: tuple[pl.DataFrame, pl.Expr]) -> Pile:
        frame, rule = ruled
        order, labels, edges = _by_label(frame.with_columns(rule.alias(""))[""])
        layout, records = self._recorder.records(frame)
        pieces = np.zeros((len(labels), 6), np.int64)
        pieces[:, _LABEL], pieces[:, _N_ROWS] = labels, np.diff(edges)
        pieces[:, _LAYOUT] = self._number(layout)
        extent = self._scratch.write(records.take(order, axis=0).ravel().data)
        pieces[:, _START] = extent.start + edges[:-1] * layout.record.itemsize
        if layout.loose:
            loose = frame[layout.loose][order]
            for piece, (start, stop) in zip(pieces, pairwise(edges.tolist()), strict=True):
                extent = self._scratch.write(pickle.dumps(loose[start:stop]))
                piece[_LOOSE_START], piece[_LOOSE_STOP] = extent.start, extent.stop
        return pieces

    def _number(self, layout: Layout) -> int:
        with self._lock:
            if layout not in self._layouts:
                self._layouts.append(layout)
            return self._layouts.index(layout)

    def _frame(self, layout: Layout, pieces: Sequence[Sequence[int]]) -> pl.DataFrame:
        size, read = layout.record.itemsize, self._scratch.read
        records = read(range(each[_START], each[_START] + each[_N_ROWS] * size) for each in pieces)
        if not layout.loose:
            return self._recorder.frame(layout, records, [])
        extents = (range(each[_LOOSE_START], each[_LOOSE_STOP]) for each in pieces)
        loose = pl.concat(pickle.loads(read([extent]).data) for extent in extents)
        return self._recorder.frame(layout, records, loose.get_columns())


def _by_label(labels: pl.Series) -> tuple[Ints, Ints, Ints]:
    """A stable order of the rows, the distinct labels, and where each begins and the last ends."""
    values = labels.to_numpy().astype(np.int64)
    low = int(values.min())
    values -= low
    counts = np.bincount(values)
    order = np.argsort(values.astype(np.min_scalar_type(len(counts))), kind="stable")
    present = np.flatnonzero(counts)
    return order, present + low, np.append(0, counts[present].cumsum())


def n_rows_of(pile: Pile) -> int:
    return int(pile[:, _N_ROWS].sum())


def runs(items: Iterable[T], size: Callable[[T], int], most: int) -> Iterator[list[T]]:
    """Neighbours together, for as long as their sizes add up to at most `most`."""
    run: list[T] = []
    total = 0
    for item in items:
        if run and total + size(item) > most:
            yield run
            run, total = [], 0
        run.append(item)
        total += size(item)
    if run:
        yield run
