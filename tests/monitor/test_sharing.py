"""Locks, readers beside a writer, backups and erasure."""

import shutil
import subprocess
import sys
import threading

import duckdb
import polars as pl
import pytest

import polars_recur as pr
from polars_recur.monitor.storage import files
from polars_recur.monitor.subjects import replay
from tests.monitor.tables import assert_equals_fresh_fit, assert_same, diary

ROWS = diary(12, 20)
START, NEXT = ROWS.filter(pl.col("time") < 19), ROWS.filter(time=19)
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="an open store cannot be copied")


@pytest.fixture
def path(tmp_path):
    pr.Panel(START).since("ill").monitor(tmp_path / "s.duckdb", "ill ~ x").close()
    return tmp_path / "s.duckdb"


def can_be_written_elsewhere(path):
    script = f"import duckdb; duckdb.connect({str(path)!r})"
    return subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def all_bytes(folder):
    return b"".join(each.read_bytes() for each in folder.rglob("*") if each.is_file())


@POSIX
def test_a_writers_lock_outlasts_a_copy_and_a_refused_writer(path):
    with pr.Monitor.open(path) as monitor:
        shutil.copy(path, path.with_name("copy"))
        with pytest.raises(pr.RecurError, match="one writer"):
            pr.Monitor.open(path)
        assert not can_be_written_elsewhere(path)
        monitor.remove(1)  # which puts a new file in its place
        path.read_bytes()
        assert not can_be_written_elsewhere(path)
    assert can_be_written_elsewhere(path)


def test_a_readers_lock_outlasts_another_reader(path):
    with pr.Monitor.open(path, read_only=True) as one:
        with pr.Monitor.open(path, read_only=True) as two:
            assert one.alerts("area").equals(two.alerts("area"))
        assert not can_be_written_elsewhere(path)
        with pytest.raises(pr.RecurError, match="one writer"):
            pr.Monitor.open(path)
        with pytest.raises(pr.RecurError, match="open to read"):
            one.remove(1)


def test_a_monitor_that_is_dropped_lets_go(path):
    pr.Monitor.open(path).update(NEXT)
    with pr.Monitor.open(path) as monitor:
        assert monitor.status()["n_rows"] == len(ROWS)


@POSIX
def test_another_program_with_the_file_keeps_writers_out_but_not_readers(path):
    hold = f"import duckdb; con = duckdb.connect({str(path)!r}); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(pr.RecurError, match="one writer"):
            pr.Monitor.open(path)
        with pr.Monitor.open(path, read_only=True) as reader:
            assert reader.status()["n_rows"] == len(START)
        other.communicate(b"\n")


@POSIX
def test_a_reader_sees_the_last_commit_while_an_update_runs(path, monkeypatch):
    midway, go_on, results_of = threading.Event(), threading.Event(), replay.results_of

    def paused(*arguments):
        midway.set()
        go_on.wait(60)
        return results_of(*arguments)

    with pr.Monitor.open(path) as writer:
        writer.update(NEXT.head(2))  # committed, but only in the log
        monkeypatch.setattr(replay, "results_of", paused)
        (update := threading.Thread(target=writer.update, args=[NEXT])).start()
        assert midway.wait(60)
        with pr.Monitor.open(path, read_only=True) as reader:
            assert reader.status()["n_rows"] == len(START) + 2
            with reader.unchanging():
                go_on.set()
                update.join()
                assert reader.status()["n_rows"] == len(START) + 2
            assert_same(reader.coefficients(), writer.coefficients())
            writer.remove(3)
            assert reader.rows().collect().equals(ROWS.remove(id=3))


@pytest.mark.parametrize("read_only", [False, pytest.param(True, marks=POSIX)])
def test_a_backup_is_one_whole_file(path, read_only):
    with pr.Monitor.open(path) as writer:
        writer.update(NEXT)
        monitor = pr.Monitor.open(path, read_only=True) if read_only else writer
        copy = monitor.backup(path.with_name("it's a backup.csv"))
        with pytest.raises(pr.RecurError, match="already exists"):
            monitor.backup(copy)
        monitor.close()
    assert set(path.parent.iterdir()) == {path, copy}
    with pr.Monitor.open(copy.rename(path.with_name("moved"))) as restored:
        assert_equals_fresh_fit(restored, pr.Panel(ROWS), "ill ~ x")


@pytest.mark.parametrize("is_enum", [False, True])
def test_a_removed_subject_leaves_no_byte(tmp_path, is_enum):
    theirs, secret = pl.col("id") == 4, 0.123456789012345
    table = ROWS.with_columns(
        id=pl.when(theirs).then(pl.lit("WITHDRAWN-ZQ")).otherwise(pl.format("c{}", "id")),
        area=pl.when(theirs).then(pl.lit("ISLAND-XJ")).otherwise("area"),
        x=pl.when(theirs).then(secret).otherwise("x"),
    )
    table = table.cast({"id": pl.Enum(table["id"].unique())}) if is_enum else table
    contacts = pl.DataFrame(
        {"id": ["c1", "c2", "WITHDRAWN-ZQ"], "of": ["WITHDRAWN-ZQ", "c1", "c2"]}
    )

    def panel_of(rows):
        return pr.Panel(rows).lag("x").exposure("ill", contacts=contacts)

    traces = [b"WITHDRAWN-ZQ", b"ISLAND-XJ", pl.Series([secret]).to_numpy().tobytes()]
    path, formula = tmp_path / "s", "ill ~ area + ill_exposure"
    with panel_of(table.head(-3)).monitor(path, formula, by=["id", "area"]) as monitor:
        monitor.update(table.with_columns(w=1.0))
        shutil.copy(files.log_of(path), f"{path}.0123abcd.partial")  # as a killed process leaves
        path.chmod(0o600)
        assert all(trace in all_bytes(tmp_path) for trace in traces) or sys.platform == "win32"
        assert monitor.remove("WITHDRAWN-ZQ").removed == len(ROWS.filter(theirs))
        kept = monitor.coefficients()
        assert [trace for trace in traces if trace in all_bytes(tmp_path)] == []
    assert list(tmp_path.iterdir()) == [path]
    assert path.stat().st_mode & 0o077 == 0 or sys.platform == "win32"
    with panel_of(table.remove(id="WITHDRAWN-ZQ")).monitor(tmp_path / "t", formula) as fresh:
        assert_same(kept, fresh.coefficients())


def test_an_erasure_that_is_cut_short_is_finished_at_the_next_opening(tmp_path, monkeypatch):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    table = ROWS.with_columns(id=pl.format("ZQ-{}-ZQ", "id"))
    with pr.Panel(table).monitor(tmp_path / "s", "ill ~ x") as monitor:
        with monkeypatch.context() as patch:
            patch.setattr(files, "put_in_place", no_space)
            with pytest.raises(pr.RecurError, match=r"removed, but not yet erased.*No space"):
                monitor.remove("ZQ-4-ZQ")
        assert monitor.status()["n_subjects"] == 11
    pr.Monitor.open(tmp_path / "s").close()
    assert b"ZQ-4-ZQ" not in all_bytes(tmp_path)


def test_a_connection_of_the_users_own_delays_erasure_and_loses_nothing(path):
    with pr.Monitor.open(path) as monitor, duckdb.connect(path) as con:
        with pytest.warns(pr.RecurWarning, match="another connection"):
            monitor.remove(1)
        monitor.update(NEXT.remove(id=1))
        assert con.sql("SELECT count(*) FROM raw_rows").fetchall() == [(len(ROWS.remove(id=1)),)]
    with pr.Monitor.open(path) as monitor:
        assert monitor.rows().collect().equals(ROWS.remove(id=1))
