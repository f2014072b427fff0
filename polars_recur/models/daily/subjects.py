"""One order of the subjects, whatever the blocks, the row order and the type of the ids."""

import numpy as np
import polars as pl

from polars_recur.design.study import Study, UsedRows
from polars_recur.solvers.arrays import Ints


def in_order(study: Study) -> pl.Series:
    """The ids of a fit's subjects, by the length and then the letters of their text."""
    ids = pl.concat(study.used_rows.each(_ids_used))
    text = pl.first().cast(pl.String)
    return ids.to_frame().sort(text.str.len_bytes(), text).to_series()


def _ids_used(used_rows: UsedRows) -> pl.Series:
    timeline = used_rows.block.timeline
    return used_rows.block.ids[timeline.subject[timeline.is_first]]


def ranks(ordered: pl.Series, used_rows: UsedRows) -> Ints:
    """The place in that order of each of a block's subjects."""
    places = pl.Series(np.arange(len(ordered)))
    ids = used_rows.block.ids.cast(pl.String)
    return ids.replace_strict(ordered.cast(pl.String), places, default=0).to_numpy()
