"""Clusters and ids of several columns, however the table is laid out and cut into blocks."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

_SUBJECT, _TIME = np.divmod(np.arange(3000), 10)
# One huge home, and many small ones, whose members are not adjacent.
_HOME = np.where(_SUBJECT % 3 == 0, 999, _SUBJECT % 97)
TABLE = pl.DataFrame(
    {"id": _SUBJECT, "time": _TIME, "home": _HOME, "y": np.random.default_rng(0).random(3000)}
).with_columns(child=pl.col("id").rank("dense").over("home"))

ORDERS = {"by subject": ["id", "time"], "by home": ["home", "id"], "by day": ["time", "id"]}
layouts = pytest.mark.parametrize("order", ORDERS)
sources = pytest.mark.parametrize(
    ("is_lazy", "block_rows"), [(False, None), (False, 400), (True, 200)]
)


def panel_of(table, order, is_lazy, block_rows, **keys):
    rows = table.sort(ORDERS[order], maintain_order=True)
    return pr.Panel(rows.lazy() if is_lazy else rows, block_rows=block_rows, **keys)


@layouts
@sources
@pytest.mark.parametrize("dtype", [pl.Int64, pl.String, pl.Categorical], ids=str)
def test_scores_are_summed_within_clusters_in_blocks_of_bounded_size(
    order, is_lazy, block_rows, dtype
):
    table = TABLE.with_columns(pl.col("home").cast(pl.String).cast(dtype))
    blocks = panel_of(table, order, is_lazy, block_rows, cluster="home")._recipe.blocks().hold()
    meat = blocks.sum(lambda b: b.units.meat(b.timeline.subject, b.frame[["y"]].to_numpy()))
    totals = table.group_by("home").agg(pl.sum("y"))["y"]
    assert meat.total().item() == pytest.approx((totals**2).sum())
    assert blocks.sum(lambda b: b.units.count(b.timeline.subject)).total() == 98
    assert max(blocks.each(lambda b: len(b.frame))) <= 2 * (block_rows or 3000)


@layouts
@sources
def test_a_subject_in_two_clusters_and_a_null_cluster_are_shown(order, is_lazy, block_rows):
    odd = (pl.col("id") == 7) & (pl.col("time") > 4)
    for home, message in [(8, "subject 7 has `home` 7 and 8"), (None, "null.*first for subject 7")]:
        table = TABLE.with_columns(home=pl.when(odd).then(home).otherwise("home"))
        with pytest.raises(pr.DataError, match=message):
            panel_of(table, order, is_lazy, block_rows, cluster="home").collect()


@layouts
@sources
@pytest.mark.parametrize("cluster", [None, "home"])
def test_an_id_of_two_columns_is_the_same_subject(order, is_lazy, block_rows, cluster):
    gappy = TABLE.filter(pl.col("y") < 0.9)
    panel = panel_of(gappy, order, is_lazy, block_rows, id=["home", "child"], cluster=cluster)
    ours = panel.count("y").grid("y").collect().drop("id")
    plain = pr.Panel(gappy, cluster="home").count("y").grid("y").collect()
    plain = plain.with_columns(pl.col("child").max().over("id")).drop("id")
    assert_frame_equal(ours, plain, check_row_order=False)


def test_parts_of_an_id_do_not_run_together():
    table = pl.DataFrame({"a": ["x/y", "x"], "b": ["z", "y/z"], "time": 1, "y": 1})
    assert table.recur.observation_pattern("y", id=["a", "b"])["id"].n_unique() == 2


def test_a_verb_cannot_change_the_cluster():
    with pytest.raises(pr.RecurError, match="`home` is a key"):
        pr.Panel(TABLE, cluster="home").with_columns(home=1)


def test_dropped_repeats_are_counted_in_the_summary():
    twice = pl.concat([TABLE, TABLE]).with_columns(pl.col("y") > 0.5)
    assert "3,000 rows with a repeated" in str(twice.recur.additive("y ~ 1", duplicates="last"))


def test_a_cluster_may_turn_out_large_late_in_a_stream():
    subject, time = np.divmod(np.arange(400_000), 10)
    home = np.select([subject < 9_000, subject > 25_000], [-1, -2], subject // 4)
    table = pl.DataFrame({"id": subject, "time": time, "home": home, "y": 1.0})
    blocks = pr.Panel(table.lazy(), cluster="home", block_rows=20_000)._recipe.blocks().hold()
    meat = blocks.sum(lambda b: b.units.meat(b.timeline.subject, b.frame[["y"]].to_numpy()))
    assert meat.total().item() == (np.unique_counts(home).counts.astype(float) ** 2).sum()
    assert max(blocks.each(lambda b: len(b.frame))) <= 40_000
    assert blocks.sum(lambda b: len(b.subjects)) == 40_000


def test_many_clusters_that_grow_large_keep_their_subjects_whole_and_in_order():
    time, subject = np.divmod(np.arange(600_000), 1_000)
    table = pl.DataFrame({"id": subject, "time": time // 300, "home": subject % 30, "y": time})
    panel = pr.Panel(table.lazy(), cluster="home", duplicates="last", block_rows=30_000)
    assert panel.collect()["y"].to_list() == [299] * 1000 + [599] * 1000
