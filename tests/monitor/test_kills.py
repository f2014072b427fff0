"""A process killed in the middle of an update leaves the old state or the new."""

import multiprocessing
import shutil
import time

import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from tests.monitor.tables import assert_same, diary

N_KILLS = 50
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


@pytest.mark.skipif("forkserver" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_fifty_kills(tmp_path):
    # The server imports once, and starts no thread, so each child is ready at once.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["duckdb", "formulaic", "polars_recur", "pytest"])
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
