"""Parquet that is read where it lies, and other Parquet that must be dealt out."""

import tempfile
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.design import ahead
from polars_recur.engine.disk import store
from polars_recur.engine.disk.packing import Packed
from polars_recur.engine.disk.store import DiskStore
from polars_recur.io.scratch import Scratch
from tests.engine.analyses import ANALYSES, BY_CLUSTER, FORMULA, TABLE
from tests.models.daily.shapes import assert_same

ROWS = len(TABLE) // 6
GROUPED = TABLE.sort("id", "time")
ORDERS = {
    "by subject": (GROUPED, True),
    "subjects in no order": (TABLE.sort(pl.col("id").hash(), maintain_order=True), True),
    "by day": (TABLE.sort("time", "id"), False),
    "one subject comes back": (pl.concat([GROUPED[1:], GROUPED[:1]]), False),
    "two waves": (TABLE.sort(pl.col("time") > 7, "id"), False),
}


def _panel(table, folder, **options):
    for number, part in enumerate(table.iter_slices(701)):
        part.write_parquet(folder / f"{number}.parquet", row_group_size=90)
    return pr.Panel(folder / "*.parquet", block_rows=ROWS, **options)


@pytest.fixture
def no_disk(monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("a temporary file"))


@pytest.mark.parametrize("order", ORDERS)
def test_only_rows_that_are_grouped_stay_in_place(order, tmp_path):
    table, stays = ORDERS[order]
    panel = _panel(table, tmp_path).rate("y")
    assert panel._recipe.blocks().store.in_place == stays
    assert_same(panel.lazy().collect(), table.recur.rate("y"))
    assert_same(panel.additive(FORMULA).cumulative(), TABLE.recur.additive(FORMULA).cumulative())


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_in_place(name, tmp_path):
    assert_same(ANALYSES[name](_panel(GROUPED, tmp_path)), ANALYSES[name](pr.Panel(GROUPED)))


@pytest.mark.parametrize("name", ["additive", "proportional", "rates"])
def test_clusters_that_are_scattered_over_grouped_files(name, tmp_path):
    found = BY_CLUSTER[name](_panel(GROUPED, tmp_path, cluster="site"))
    assert_same(found, BY_CLUSTER[name](pr.Panel(GROUPED, cluster="site")))


@pytest.mark.usefixtures("no_disk")
@pytest.mark.parametrize("room", [0, 10**9])
def test_grouped_rows_are_never_copied(room, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", room)
    panel = _panel(GROUPED, tmp_path).rate("y")
    panel.sink_parquet(tmp_path / "out.pq")
    whole = pr.Panel(GROUPED).rate("y")
    assert_same(pl.read_parquet(tmp_path / "out.pq"), whole.collect())
    fits = (each.additive("y ~ y_rate", singular="drop").tidy() for each in (panel, whole))
    assert_same(*fits)


def test_a_fit_of_many_passes_writes_what_finds_no_room(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", 0)
    fit = _panel(GROUPED, tmp_path).logistic("y ~ a + x")
    for file in tmp_path.iterdir():
        file.unlink()
    assert_same(fit.tidy("jackknife"), TABLE.recur.logistic("y ~ a + x").tidy("jackknife"))


def test_a_file_that_changes_between_passes_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", 0)
    fit = _panel(GROUPED, tmp_path).additive("y ~ a")
    GROUPED[:701].with_columns(y=1).write_parquet(tmp_path / "0.parquet")
    with pytest.raises(pr.DataError, match=r"0\.parquet has changed"):
        fit.tidy("jackknife")


MIDDLE = pl.col("id").is_between(60, 90)


@pytest.mark.parametrize(
    "change",
    [
        {"g": pl.when(MIDDLE).then(pl.lit("new")).otherwise("g")},
        {"time": pl.col("time") + MIDDLE},
        {"time": 2 * pl.col("time") + (MIDDLE & (pl.col("time") < 5))},
    ],
)
@pytest.mark.filterwarnings("ignore::polars_recur.RecurWarning")
def test_levels_and_days_that_the_first_and_last_blocks_lack(change, tmp_path, monkeypatch):
    table, guesses, guess = GROUPED.with_columns(**change), [], ahead._guessed
    monkeypatch.setattr(ahead, "_guessed", lambda *a: guesses.append(guess(*a)) or guesses[-1])
    fit = _panel(table, tmp_path).additive("y ~ g + x", singular="drop")
    assert guesses[0] is not None
    assert_same(fit.cumulative(), table.recur.additive("y ~ g + x", singular="drop").cumulative())


def test_an_interrupt_frees_the_disk_though_its_traceback_is_kept(monkeypatch):
    opened, open_file, read = [], tempfile.TemporaryFile, Scratch.read
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **o: opened.append(open_file(**o)) or opened[-1]
    )

    def interrupted(scratch, extents):
        read(scratch, extents)
        raise KeyboardInterrupt

    monkeypatch.setattr(Scratch, "read", interrupted)
    with pytest.raises(KeyboardInterrupt) as kept:
        pr.Panel(TABLE.lazy(), block_rows=ROWS).additive("y ~ a")
    assert kept.traceback
    assert opened
    assert all(file.closed for file in opened)


def _awkward(n_rows):
    row, rng = pl.int_range(n_rows), np.random.default_rng(0)
    late = row > n_rows - 5  # a later batch needs a wider type
    columns = pl.select(
        flag=row % 3 == 0,
        grows=pl.when(late).then(2**40).otherwise(row % 2),
        vast=row.cast(pl.UInt64) + pl.lit(2**63, pl.UInt64),
        negative=(-row % 200 - 128).cast(pl.Int16),
        whole=pl.when(late).then(0.5).otherwise(row % 7).cast(pl.Float32),
        odd=pl.Series([0.0, -0.0, np.nan, np.inf, None]).gather(rng.integers(5, size=n_rows)),
        day=pl.lit(date(2024, 1, 1)) + pl.duration(days=row // 50),
        text=pl.when(~late).then((row % 9).cast(pl.String)),
        long=(row % 9).cast(pl.String).str.pad_end(80, "é"),
        kind=(row % 2).cast(pl.String).cast(pl.Enum(["1", "0"])),
        category=(row // 100).cast(pl.String).cast(pl.Categorical),
        listed=pl.concat_list(row, row),
        nothing=None,
    )
    zoned = pl.col("day").cast(pl.Datetime("ms")).dt.replace_time_zone("Asia/Dhaka")
    return columns.with_columns(zoned=zoned, money=pl.col("grows").cast(pl.Decimal(20, 2)))


def test_packing_and_dealing_lose_nothing():
    frame = _awkward(5000)
    numbered = frame.with_row_index("row")
    dealt = DiskStore.regroup(numbered.iter_slices(1200), pl.col("row") % 3)
    for again in (Packed.of(frame).unpack(), pl.concat(dealt.each(pl.DataFrame.clone))):
        again = again.sort("row").drop("row") if "row" in again else again
        assert_frame_equal(again, frame, check_exact=True)
        assert again["odd"].cast(pl.String).equals(frame["odd"].cast(pl.String))  # -0.0 too
