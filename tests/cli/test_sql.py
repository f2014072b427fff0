from pathlib import Path

import duckdb
import pytest

RATES = """
    WITH diary(child, day, ill) AS (VALUES (7, 1, 0), (7, 2, 1), (7, 5, 0))
    SELECT rate FROM recur_rate('diary', child, day, ill) ORDER BY day
"""


def test_the_printed_script_runs(run):
    with duckdb.connect() as con:
        con.execute(run("sql").out)
        assert con.sql(RATES).fetchall() == [(0,), (0,), (0.5,)]


def test_installing_keeps_the_tables_and_may_be_repeated(run):
    assert "the new database study.duckdb" in run("sql study.duckdb").out
    with duckdb.connect("study.duckdb") as con:
        con.execute("CREATE TABLE kept AS SELECT 42")
    assert run("sql study.duckdb").code == 0
    with duckdb.connect("study.duckdb", read_only=True) as con:
        assert con.sql(RATES).fetchall() == [(0,), (0,), (0.5,)]
        assert con.sql("FROM kept").fetchall() == [(42,)]


@pytest.mark.parametrize("name", ["diary.csv", "."])
def test_what_is_no_database_is_left_alone(run, name):
    Path("diary.csv").write_text("id\n1\n")
    assert run(f"sql {name}").code == 3
    assert Path("diary.csv").read_text() == "id\n1\n"


def test_a_database_that_cannot_be_written(run):
    run("sql study.duckdb")
    with duckdb.connect("study.duckdb", read_only=True):
        assert run("sql study.duckdb").code == 5
    assert run("sql nowhere/study.duckdb").code == 5
