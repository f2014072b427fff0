"""Tables on disk and in DuckDB give the numbers of a table in memory."""

import errno
import os
import signal
import subprocess
import sys
import tempfile

import duckdb
import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from polars_recur.engine.block import Block
from polars_recur.io.scans import scan
from tests.engine.analyses import ANALYSES, TABLE
from tests.models.daily.shapes import assert_same


@pytest.fixture(scope="module")
def con():
    with duckdb.connect() as connection:
        connection.from_arrow(TABLE.to_arrow()).create("diary")
        yield connection


@pytest.mark.parametrize("name", ANALYSES)
def test_a_spilled_scan_and_a_relation_equal_one_block(name, con, tmp_path):
    TABLE.write_parquet(tmp_path / "diary.parquet")
    expected = ANALYSES[name](pr.Panel(TABLE))
    for source in (pl.scan_parquet(tmp_path / "diary.parquet"), con.table("diary")):
        assert_same(ANALYSES[name](pr.Panel(source, block_rows=len(TABLE) // 5)), expected)


@pytest.mark.parametrize(("n_rows", "block_rows"), [(3000, 500), (60_000, 200)])
def test_the_source_is_read_once_into_blocks_of_whole_subjects(n_rows, block_rows):
    table = pl.DataFrame(
        {"id": np.arange(n_rows) % (n_rows // 3), "time": np.arange(n_rows) * 3 // n_rows}
    )
    reads = []

    def pieces(columns):
        reads.append(columns)
        yield table

    panel = pr.Panel(scan(pieces, table.schema), block_rows=block_rows)
    frames = list(panel._recipe.blocks().each(Block.positioned))
    assert len(reads) == 1
    assert sum(frame["id"].n_unique() for frame in frames) == n_rows // 3
    assert sum(map(len, frames)) == n_rows
    assert max(map(len, frames)) <= 2 * block_rows
    assert len(frames) <= 2 * n_rows / block_rows


def test_a_sink_keeps_the_input_order_and_may_replace_its_source(tmp_path):
    path = tmp_path / "diary.parquet"
    TABLE.write_parquet(path)
    pr.Panel(pl.scan_parquet(path), block_rows=300).rate("y").sink_parquet(path)
    assert_same(pl.read_parquet(path), TABLE.recur.rate("y"))
    assert list(tmp_path.iterdir()) == [path]


def test_a_relation_keeps_awkward_names_and_the_order_of_an_enum(con):
    relation = con.sql(
        """SELECT id, time, y AS "a""b.c", g::ENUM('w', 'v', 'u') AS g, to_days(1) AS d
        FROM diary"""
    )
    fit = pr.Panel(relation).additive('`a"b.c` ~ g')
    assert fit.tidy()["term"].to_list() == ["Intercept", "g[T.v]", "g[T.u]"]
    assert pr.Panel(relation).collect().columns == ["id", "time", 'a"b.c', "g", "d"]


def test_a_relation_is_not_run_until_it_is_needed(con):
    panel = pr.Panel(con.sql("SELECT id, time, error('ran')::INT AS y FROM diary")).rate("y")
    with pytest.raises(Exception, match="ran"):
        panel.collect()


def test_the_connection_is_free_after_a_fit_that_fails_midway(con, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    relation = con.sql("SELECT range // 9 AS id, range % 9 AS time, 0 AS y FROM range(9000000)")
    with pytest.raises(pr.RecurError, match="temporary disk space"):
        pr.Panel(relation, block_rows=100).additive("y ~ 1")
    assert con.sql("SELECT 1").fetchall() == [(1,)]


def test_a_full_disk_gives_a_clear_error(monkeypatch):
    opened = tempfile.TemporaryFile

    class Full:
        def __init__(self, **options):
            file = opened(**options)
            self.seek, self.close, self.fileno = file.seek, file.close, file.fileno

        def write(self, data):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    with pytest.raises(pr.RecurError, match=r"No space left.*TMPDIR"):
        pr.Panel(TABLE.lazy(), block_rows=100).additive("y ~ a")


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_no_temporary_file_outlives_a_stopped_process(stop, tmp_path):
    script = """if True:
        import os, time, polars_recur as pr
        diary = pr.simulate.cohort(50, 30).lazy()
        blocks = pr.Panel(diary, id="child", time="day", block_rows=99)._recipe.blocks()
        name = type(blocks.store).__name__.encode() + os.linesep.encode()
        while True:  # Ctrl-C waits for the running blocks, so each is brief
            list(blocks.each(lambda _: os.write(1, name) and time.sleep(0.2)))
    """
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) as child:
        assert child.stdout.readline() == "DiskStore\n"
        child.send_signal(getattr(signal, stop))
        child.stdout.read()
    assert child.returncode == -getattr(signal, stop)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
