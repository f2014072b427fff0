"""The labels of Stata, SPSS and SAS files, which a polars frame has no place for.

The last few files are remembered, each by a sample of its rows. A table gets a column's labels only
if it agrees with that sample, so that a column which has been recoded since is not mislabelled.
"""

from collections import deque
from collections.abc import Collection, Sequence

import polars as pl

from polars_recur.labels import Labels

_SAMPLED_ROWS = 2000
_FILES: deque[tuple[pl.DataFrame, Labels]] = deque(maxlen=8)


def remember(table: pl.DataFrame, labels: Labels) -> None:
    if labels:
        _FILES.appendleft((table.gather_every(1 + len(table) // _SAMPLED_ROWS), labels))


def labels_for(
    source: object, id: Sequence[str], time: str, without: Collection[str] = ()
) -> Labels:
    """Those of the files that this table came from, except for the columns in `without`."""
    found = Labels()
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        for sample, labels in list(_FILES):
            agreeing = _agreeing(source.lazy(), sample, id, time)
            found = labels.only(set(agreeing) - set(without)) | found
    return found


def _agreeing(rows: pl.LazyFrame, sample: pl.DataFrame, id: Sequence[str], time: str) -> list[str]:
    schema = rows.collect_schema()
    shared = [name for name, dtype in sample.schema.items() if schema.get(name) == dtype]
    if not set(id) <= set(shared):
        return []
    keys = list(dict.fromkeys([*id, *[time] * (time in shared)]))
    others = [name for name in shared if name not in keys]
    pairs = rows.select(shared).join(sample.lazy().select(shared), on=keys, suffix="__recur")
    # A value that has been set to missing contradicts no label.
    same = [(pl.col(name) == pl.col(f"{name}__recur")).all() for name in others]
    found = pairs.select(*same, __recur=pl.len() > 0).collect(engine="streaming").row(0, named=True)
    return [*keys, *(name for name in others if found[name])] if found["__recur"] else []
