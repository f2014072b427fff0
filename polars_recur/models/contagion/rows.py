"""The observed rows of all subjects, with their places, narrow enough to hold at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.keys import numbered
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import check_columns
from polars_recur.solvers.arrays import Bools, Ints
from polars_recur.solvers.exposure.ledger import order_of
from polars_recur.solvers.history import Timeline
from polars_recur.verbs.exposure.ties import stays_of

Places = Callable[[Block], pl.DataFrame]


@dataclass(frozen=True)
class Stays:
    """A stay is a subject at a place. The timeline's subjects are stays."""

    stratum: pl.Series  # one value
    subject: Ints
    cluster: Ints | None
    places: pl.DataFrame
    timeline: Timeline
    event: Bools


def stays_by_stratum(
    recipe: Recipe, col: str, by: str | None, columns: list[str], places: Places
) -> Iterator[Stays]:
    """Of the rows that have an outcome and a place."""
    columns = [col, *columns, *([] if by is None else [by])]
    check_columns(columns, recipe.schema)
    strata: dict[object, list[tuple[pl.DataFrame, pl.DataFrame]]] = {}
    first = 0
    for n_subjects, pieces in recipe.blocks(columns).each(partial(_narrow, col, by, places)):
        for stays, rows in pieces:
            stays = stays.with_columns(pl.col("subject") + first)
            strata.setdefault(stays["stratum"][0], []).append((stays, rows))
        first += n_subjects
    for pieces in strata.values():
        stays, rows = (pl.concat(frames) for frames in zip(*pieces, strict=True))
        offsets = np.cumsum([0, *(len(each) for each, _ in pieces[:-1])])
        stay = rows["stay"].to_numpy() + np.repeat(offsets, [len(each) for _, each in pieces])
        yield Stays(
            stays["stratum"].head(1),
            stays["subject"].to_numpy(),
            numbered(stays[["cluster"]]) if "cluster" in stays else None,
            stays.drop("stratum", "subject", "cluster", strict=False),
            Timeline(stay, rows["step"].to_numpy()),
            rows["event"].to_numpy(),
        )


def _narrow(
    col: str, by: str | None, places: Places, block: Block
) -> tuple[int, list[tuple[pl.DataFrame, pl.DataFrame]]]:
    """For each stratum, its stays and their rows in order."""
    rows = pl.DataFrame({"subject": block.timeline.subject, "step": block.timeline.step})
    rows = rows.hstack(places(block)).with_columns(event=values.binary(block.frame[col]) == 1)
    needed = rows.columns
    rows = rows.with_columns(stratum=0 if by is None else values.without_nan(block.frame[by]))
    pieces = []
    for part in rows.drop_nulls(needed).partition_by("stratum"):
        if part.is_empty():
            continue
        stays, stay = stays_of(part.drop("step", "event", "stratum"))
        stays = stays.with_columns(part["stratum"].new_from_index(0, len(stays)))
        if block.keys.cluster is not None:
            stays = stays.with_columns(cluster=block.subjects[block.keys.cluster][stays["subject"]])
        part = part.select("step", "event", stay=pl.Series(stay, dtype=pl.Int32))
        pieces.append((stays, part[order_of(stay, part["step"].to_numpy())]))
    return len(block.subjects), pieces
