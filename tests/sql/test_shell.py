"""The macros and the example in the DuckDB shell, where there is no Python."""

import io
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import polars as pl
import pytest

import polars_recur as pr
from tests.sql.diaries import assert_same

ROOT = Path(__file__).parents[2]
SHELL = shutil.which("duckdb", path=sysconfig.get_path("scripts")) or shutil.which("duckdb")
READ_MACROS = "".join(f".read sql/{file.name}\n" for file in sorted(ROOT.glob("sql/*.sql")))

pytestmark = pytest.mark.skipif(SHELL is None, reason="the package duckdb-cli is not installed")


def shell(script, database=":memory:"):
    command = [SHELL, "-init", os.devnull, "-bail", "-csv", "-nullvalue", "", database]
    return subprocess.run(command, input=script, cwd=ROOT, capture_output=True, encoding="utf-8")


def test_the_example_prepares_the_table_that_polars_does(tmp_path):
    saved = tmp_path / "prepared.parquet"
    run = shell(f"{READ_MACROS}.read examples/diary.sql\nCOPY prepared TO '{saved}';")
    assert run.returncode == 0, run.stderr
    assert "onsets_per_1000" in run.stdout

    prepared = pl.read_parquet(saved).sort("child", "date")
    seen = pl.col("date") < pl.max("date")
    leaves = pl.when(seen).then(pl.col("date") == pl.max("date").over("child"))
    expected = (
        pr.Panel(prepared.select("child", "date", "poor", "ill"), id="child", time="date")
        .episodes("ill")
        .rate("ill_onset", recent=30, decay=0.01, at_risk="ill_at_risk", name="rate")
        .lag("ill", 7, fill=0, name="ill_last_week")
        .collect()
        .rename({f"ill_{name}": name for name in ("onset", "at_risk", "episode")})
        .cast({"ill_last_week": pl.Float64})
        .with_columns(hazard=leaves)
        .with_columns(pl.mean("hazard").over("date", "poor"))
        .with_columns(ipw=pl.col("hazard").recur.ipw("date").over("child"))
    )
    assert prepared.height > 20_000
    assert_same(prepared, expected)


def test_macros_stay_in_a_database_file_for_the_next_shell(tmp_path):
    database = str(tmp_path / "study.duckdb")
    assert shell(READ_MACROS + READ_MACROS, database).returncode == 0
    script = """
        CREATE TABLE spells AS FROM (VALUES (1, 0, 2, 1), (1, 3, 4, 1)) t(id, a, b, ill);
        WITH
            days AS (FROM recur_from_intervals('spells', id, a, b, ill)),
            waited AS (FROM recur_since('days', id, time, ill)),
            counted AS (FROM recur_count('waited', id, time, ill))
        SELECT time, ill, since, count FROM counted ORDER BY time;
    """
    days = pl.read_csv(io.StringIO(shell(script, database).stdout))
    assert days.rows() == [(1, 0, None, 0), (2, 1, None, 0), (4, 1, 2, 1)]

    refused = shell("FROM recur_incidence('spells', 'id', b, ill);", database)
    assert refused.returncode != 0
    assert "is a quoted string" in refused.stderr
