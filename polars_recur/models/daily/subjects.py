"""One order of the subjects or units, whatever the blocks, the row order and the ids' type."""

from collections.abc import Iterable

import polars as pl

from polars_recur.design.selection import UsedRows
from polars_recur.design.study import Study
from polars_recur.engine.keys import labels
from polars_recur.models.describe.subjects import Subjects, chosen_ids, spread_evenly
from polars_recur.solvers.arrays import Ints


def in_order(study: Study) -> pl.Series:
    """The ids of a fit's subjects, by the length and then the letters of their text."""
    return _in_order(pl.concat(study.used_rows.each(_subjects_used)))


def units_in_order(study: Study) -> pl.Series:
    """Likewise the labels of its units, as text."""
    return _in_order(pl.concat(study.used_rows.each(_units_used)).unique())


def unit_ranks(ordered: pl.Series, used_rows: UsedRows) -> Ints:
    """The place in that order of each of a block's units."""
    own = _unit_labels(used_rows)
    known = ordered.to_frame("label").with_row_index("place").filter(ordered.is_in(own.implode()))
    places = own.replace_strict(known["label"], known["place"].cast(pl.Int64), default=0)
    return places.to_numpy()


def _in_order(ids: pl.Series) -> pl.Series:
    text = pl.first().cast(pl.String)
    return ids.to_frame().sort(text.str.len_bytes(), text).to_series()


def _subjects_used(used_rows: UsedRows) -> pl.Series:
    timeline = used_rows.block.timeline
    return used_rows.block.ids[timeline.subject[timeline.is_first]]


def _unit_labels(used_rows: UsedRows) -> pl.Series:
    return labels(used_rows.block.unit_keys).cast(pl.String)


def _units_used(used_rows: UsedRows) -> pl.Series:
    block = used_rows.block
    subjects = block.timeline.subject[block.timeline.is_first]
    return _unit_labels(used_rows)[block.units.of_subject[subjects[block.units.starts(subjects)]]]


def drawn(study: Study, subjects: Subjects) -> pl.Series:
    """The ids that a chart shows. An id of several columns is given as a tuple."""
    if len(study.keys.id) > 1 and isinstance(subjects, Iterable) and not isinstance(subjects, str):
        subjects = [_label(each) for each in subjects]
    return chosen_ids(in_order(study), subjects, draw=spread_evenly, lacking="the fit has no rows")


def _label(subject: object) -> object:
    if not isinstance(subject, tuple | list) or not subject:
        return subject
    return labels(pl.DataFrame([[part] for part in subject], orient="col")).item()
