"""The transition, interval-censored and joint models give the same numbers on any blocks."""

import polars as pl
import pytest

import polars_recur as pr
from tests.engine.likelihoods import ANALYSES
from tests.models.daily.shapes import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::polars_recur.RecurWarning")


@pytest.mark.parametrize("name", ANALYSES)
def test_blocks_on_disk_equal_one_block(name, tmp_path):
    table, analysis = ANALYSES[name]
    table.write_parquet(path := tmp_path / "rows.parquet")
    expected = analysis(table)
    for source in (path, table.reverse().lazy()):
        for found, whole in zip(
            analysis(source, block_rows=len(table) // 5), expected, strict=True
        ):
            assert_same(found, whole, 1e-6)


def test_visits_that_exceed_the_memory_allowed_go_to_disk():
    visits = pr.simulate.screening(200)
    small, whole = (visits.recur.interval_logistic("event ~ x1", memory_gb=gb) for gb in (2e-4, 4))
    assert type(small._pooled.pieces.store).__name__ == "DiskStore"
    assert_same(small.tidy(), whole.tidy())


def test_some_pieces_may_have_nothing_to_fit():
    visits = pr.simulate.transitions(200, 8)
    holed = visits.with_columns(x=pl.when(pl.col("id") > 60).then("x"))
    fits = (pr.Panel(holed, block_rows=n).transition("y ~ x", status="status") for n in (200, None))
    assert_same(*(fit.posterior() for fit in fits), tolerance=1e-6)
