"""A lazy reshaper reads nothing at first, and no later query escapes its checks."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from polars_recur import DataError
from polars_recur.io.reshape import from_events, from_intervals, from_wide

TABLE = pl.DataFrame({"id": [1, 2, 2], "a": [0, 0, 1], "b": [2, 2, 3], "y1": [0, 1, 0]})
RESHAPERS = {
    "intervals": lambda rows: from_intervals(rows, id="id", start="a", stop="b", event="y1"),
    "events": lambda rows: from_events(rows, rows, id="id", entry="a", exit="b", onset="b"),
    "wide": lambda rows: from_wide(rows, id="id", prefixes="y"),
}


@pytest.mark.parametrize("kind", RESHAPERS)
def test_nothing_is_read_until_collected(kind):
    reads = []

    def read(rows):
        reads.append(rows.height)
        return rows

    steps = RESHAPERS[kind](TABLE.head(2).lazy().map_batches(read))
    steps.collect_schema()
    assert not reads
    assert_frame_equal(steps.collect(), RESHAPERS[kind](TABLE.head(2)))
    assert reads


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize("kind", RESHAPERS)
def test_no_query_prunes_the_checks(kind, engine):
    steps = RESHAPERS[kind](TABLE.lazy())
    for query in (steps.head(1), steps.select(pl.len()), steps.select("a"), steps.filter(id=1)):
        with pytest.raises(DataError, match="`id` 2"):
            query.collect(engine=engine)


@pytest.mark.parametrize("kind", RESHAPERS)
def test_pandas_and_arrow(kind):
    good = TABLE.head(2)
    for table in (good.to_pandas(), good.to_arrow()):
        assert_frame_equal(RESHAPERS[kind](table), RESHAPERS[kind](good))
