"""Deal a stream of rows, in any order, into parts of whole subjects on disk."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.engine.block import POSITION
from polars_recur.engine.clusters import Census
from polars_recur.engine.disk.piles import Dealer, Pile, n_rows_of, runs
from polars_recur.engine.disk.store import DiskStore, Room
from polars_recur.engine.doubts import Times
from polars_recur.engine.keys import Keys
from polars_recur.engine.parts import Parts, earliest_of, part_of
from polars_recur.progress import progress

_USUAL_PILES = 128  # for a stream of unknown length
_MOST_PILES = 1024  # with more, a batch's share of each is too small to read quickly
# So many large clusters are scattered over all piles at once. Any more are dealt out afterwards,
# which costs a second pass but leaves each in only a few blocks.
_MOST_SCATTERED = 16


def dealt(
    batches: Iterable[pl.DataFrame],
    schema: pl.Schema,
    keys: Keys,
    block_rows: int,
    most_rows: int | None,
) -> Parts[DiskStore]:
    """The batches have at most `most_rows`, if that is known."""
    n_piles = _USUAL_PILES if most_rows is None else min(-(-most_rows // block_rows), _MOST_PILES)
    notes, dealer = _Notes(schema, keys, block_rows, n_piles), Dealer()
    piles = dealer.deal(notes.ruled(progress(batches, "Reading")))
    for stale in notes.stale_piles() & piles.keys():
        for label, earlier in dealer.deal_again(piles.pop(stale), notes.rule(), block_rows).items():
            piles[label] = np.concatenate([earlier, piles.get(label, earlier[:0])])
    if notes.census is not None:
        notes.census.check()

    fitting: list[Pile] = []
    for _, pile in progress(sorted(piles.items()), "Splitting", len(piles)):
        if (n_parts := round(n_rows_of(pile) / block_rows)) > 1:
            rule = part_of(keys, schema, notes.large(), n_parts, within=n_piles)
            fitting += dealer.deal_again(pile, rule, block_rows).values()
        else:
            fitting.append(pile)
    joined = (np.concatenate(run) for run in runs(fitting, n_rows_of, block_rows))
    store = DiskStore.of(
        [partial(dealer.read, pile) for pile in joined], Room.for_blocks(block_rows)
    )
    earliest = earliest_of(pl.concat(notes.earliest))
    return Parts(replace(store, is_dealt=True), earliest, notes.times, frozenset(notes.large()))


class _Notes:
    """What is learnt of a table as it goes by. A cluster is scattered once it proves large."""

    def __init__(self, schema: pl.Schema, keys: Keys, block_rows: int, n_piles: int) -> None:
        self._schema, self._keys, self._block_rows = schema, keys, block_rows
        self._n_piles, self._n_known_at_first = n_piles, 0
        self.earliest: list[pl.Series] = []
        self.times = Times() if keys.on_grid else None
        self.census = None if keys.cluster is None else Census(keys)

    def ruled(self, batches: Iterable[pl.DataFrame]) -> Iterator[tuple[pl.DataFrame, pl.Expr]]:
        first = 0
        for batch in batches:
            self.earliest.append(earliest_of(batch[self._keys.time]))
            if self.times is not None:
                self.times.add(batch[self._keys.time])
            if self.census is not None:
                self.census.add(batch)
            if first == 0:
                self._n_known_at_first = len(self.large())
            position = pl.Series(POSITION, np.arange(first, first + len(batch)))
            yield batch.with_columns(position), self.rule()
            first += len(batch)

    def large(self) -> list[Hashable]:
        return [] if self.census is None else self.census.large(self._block_rows)

    def rule(self) -> pl.Expr:
        return part_of(self._keys, self._schema, self.large()[:_MOST_SCATTERED], self._n_piles)

    def stale_piles(self) -> set[int]:
        """Those with the first rows of clusters that later turned out to be large."""
        cluster, late = self._keys.cluster, self.large()[self._n_known_at_first : _MOST_SCATTERED]
        if cluster is None or not late:
            return set()
        clusters = pl.Series(cluster, late, dtype=self._schema[cluster]).to_frame()
        return set(clusters.select(part_of(self._keys, self._schema, (), self._n_piles))[:, 0])
