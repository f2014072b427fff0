"""Installing the macros and the fits, and living beside other connections and threads."""

import os
import subprocess
import sys
import tempfile
import textwrap

import duckdb
import pytest

import polars_recur as pr

DIARY = "SELECT i // 2 AS id, i % 2 AS day, i IN (0, 1, 3) AS ill FROM range(8) AS t(i)"
FIT = "SELECT estimate FROM recur_additive('diary', id, day, 'ill ~ 1')"
ESTIMATE = [(pytest.approx(1 / 4 + 2 / 4),)]


def python(script, **environment):
    """In a process of its own, a crash or a deadlock fails one test."""
    run = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def test_install_needs_a_connection():
    with pytest.raises(pr.RecurError, match="takes a DuckDB connection, but got a str"):
        pr.sql.install("study.duckdb")


def test_install_twice_in_an_old_file_and_then_read_only(tmp_path):
    path = tmp_path / "study.duckdb"
    with duckdb.connect(path, config={"storage_compatibility_version": "v1.0.0"}) as con:
        con.execute(f"CREATE TABLE diary AS {DIARY}")
        pr.sql.install(con)
        pr.sql.install(con)
        assert con.sql(FIT).fetchall() == ESTIMATE
    with duckdb.connect(path, read_only=True) as con:
        with pytest.raises(duckdb.CatalogException, match="_recur_python"):
            con.sql(FIT).fetchall()
        pr.sql.install(con)
        assert con.sql(FIT).fetchall() == ESTIMATE


def test_install_leaves_an_open_transaction_open():
    with duckdb.connect() as con:
        con.execute(f"BEGIN; CREATE TABLE diary AS {DIARY}")
        pr.sql.install(con)
        assert con.sql(FIT).fetchall() == ESTIMATE
        con.execute("ROLLBACK")
        assert con.sql("SHOW TABLES").fetchall() == []
        con.execute(f"CREATE TABLE diary AS {DIARY}")
        pr.sql.install(con)
        assert con.sql(FIT).fetchall() == ESTIMATE


def test_rows_of_a_failed_query_are_let_go_by_the_next_fit(con, monkeypatch):
    files, open_file = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: files.append(open_file()) or files[-1])
    failing = "SELECT i AS id, 0 AS day, if(i < 5000, 0, error('oh')) AS ill FROM range(9000) t(i)"
    with pytest.raises(duckdb.Error, match="oh"):
        con.sql(f"WITH diary AS NOT MATERIALIZED ({failing}) {FIT}").fetchall()
    assert con.sql(f"WITH diary AS ({DIARY}) {FIT}").fetchall() == ESTIMATE
    assert [file.closed for file in files] == [True, True]


def test_fits_outlive_the_installing_connection_and_run_inside_polars_with_one_thread(tmp_path):
    script = f"""
        import gc, duckdb, polars as pl, polars_recur as pr
        first, con = (duckdb.connect(r"{tmp_path / "study.duckdb"}") for _ in range(2))
        pr.sql.install(first)
        first.close()
        del first
        gc.collect()
        con.execute("SET enable_progress_bar = false; CREATE TABLE diary AS {DIARY}")
        print(pl.DataFrame(con.sql("{FIT}")).item())
        print(con.sql("{FIT}").pl(lazy=True).collect().item())
        weighted = con.sql("FROM recur_ipw_model('diary', id, day, ill, '~ C(day)')")
        print(pr.Panel(weighted, time="day").additive("ill ~ 1", weights="ipw").tidy()[0, 1])
    """
    assert list(map(float, python(script, POLARS_MAX_THREADS="1"))) == pytest.approx([0.75] * 3)
