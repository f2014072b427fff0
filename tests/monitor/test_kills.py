"""A process killed in the middle of a change leaves the old state or the new."""

import gzip
import multiprocessing
import os
import shutil
import signal
import time

import duckdb
import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from polars_recur.monitor.storage import files
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.subjects import replay
from tests.monitor import format_1
from tests.monitor.tables import assert_same, diary

N_KILLS = 20
ROWS = diary(20, 34)
START = ROWS.filter(pl.col("time") < 31)
# New days across a checkpoint, and a correction that rewinds.
BATCH = pl.concat(
    [ROWS.filter(pl.col("time") >= 31), START.filter(time=25).with_columns(ill=1 - pl.col("ill"))]
)


def update_and_wait(path, pipe):
    with pr.Monitor.open(path) as monitor:
        pipe.send("starting")
        start = time.perf_counter()
        monitor.update(BATCH)
    pipe.send(time.perf_counter() - start)
    pipe.recv()


def state_of(monitor):
    return monitor.rows().collect(), monitor.coefficients()


def kill_after(seconds, path, context):
    """With None, the child finishes first. Returns how long it took, if it did."""
    ours, theirs = context.Pipe()
    child = context.Process(target=update_and_wait, args=(path, theirs))
    with ours:
        child.start()
        theirs.close()
        try:
            ours.recv()
            return ours.recv() if ours.poll(seconds) else None
        finally:
            child.kill()
            child.join()


@pytest.fixture
def context():
    if "forkserver" not in multiprocessing.get_all_start_methods():
        pytest.skip("no fork")
    # The server imports once, and starts no thread, so each child is ready at once.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["duckdb", "formulaic", "polars_recur", "pytest"])
    return context


def test_kills_at_random_moments(tmp_path, context):
    with pr.Panel(START).count("ill").monitor(tmp_path / "old", "ill ~ ill_count") as monitor:
        old = state_of(monitor)
    final = pl.concat([START, BATCH]).unique(["id", "time"], keep="last")
    with pr.Panel(final).count("ill").monitor(tmp_path / "new", "ill ~ ill_count") as monitor:
        new = state_of(monitor)

    whole = kill_after(None, shutil.copy(tmp_path / "old", tmp_path / "timed"), context)
    ended_new = []
    for share in np.random.default_rng(0).uniform(0, 1.2, N_KILLS):
        path = shutil.copy(tmp_path / "old", tmp_path / "killed")
        whole = kill_after(share * whole, path, context) or whole
        with pr.Monitor.open(path) as monitor:
            rows, coefficients = state_of(monitor)
            ended_new.append(rows.equals(new[0]))
            expected = new if ended_new[-1] else old
            assert rows.equals(expected[0])
            assert_same(coefficients, expected[1])
            assert (monitor.update(BATCH).unchanged == len(BATCH)) == ended_new[-1]
            for found, wanted in zip(state_of(monitor), new, strict=True):
                assert_same(found, wanted)
    assert not all(ended_new)
    print(f"{sum(ended_new)} of {N_KILLS} stores were at the new state")


MOMENTS = {
    "tables dropped": (Database, "create"),
    "replayed": (replay, "_thin_checkpoints"),
    "committed": (files, "delete_leftovers"),
    "copied afresh": (files, "put_in_place"),
}


def open_until(moment, path):
    setattr(*MOMENTS[moment], lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    pr.Monitor.open(path)


@pytest.mark.parametrize(("moment", "left"), list(zip(MOMENTS, [1, 1, 2, 2], strict=True)))
def test_a_kill_in_a_migration(tmp_path, context, moment, left):
    (path := tmp_path / "s").write_bytes(gzip.decompress(format_1.FIXTURE.read_bytes()))
    with duckdb.connect(path, read_only=True) as con:
        coefficients = con.sql("FROM coefficients ORDER BY time, rowid").pl()
    (child := context.Process(target=open_until, args=(moment, path))).start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    with duckdb.connect(path, read_only=True) as con:
        assert con.sql("SELECT format_version FROM monitor").fetchall() == [(left,)]
        assert_same(con.sql("FROM coefficients ORDER BY time, rowid").pl(), coefficients)
    with pr.Monitor.open(path) as monitor:
        assert_same(monitor.rows().collect(), format_1.stored(format_1.table()))
        assert_same(monitor.coefficients(), coefficients)
    assert list(tmp_path.iterdir()) == [path]
