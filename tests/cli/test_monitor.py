import json

import polars as pl
import pytest

import polars_recur as pr

INIT = "monitor init s.duckdb first.csv 'ill ~ poor + ill_lag1' --lag ill fill=0"


@pytest.fixture
def table(run, tmp_path):
    """The store has all but day 20. One child's id is no number, and is absent on that day."""
    rows = pr.simulate.cohort(200, 20, seed=1, effects={"Intercept": 0.1}, late_entry=0)
    ids = pl.col("child").cast(pl.String).replace("1", "x1")
    rows = rows.select("ill", "poor", id=ids, time="day").remove(id="x1", time=20)
    rows.filter(pl.col("time") < 20).write_csv(tmp_path / "first.csv")
    rows.filter(time=20).write_csv(tmp_path / "today.csv")
    assert run(INIT).code == 0
    return rows


def test_a_day_of_a_scheduled_job(run, table, tmp_path):
    rare = "--false-alarm-rate 1e-6 --format json"
    first, again = (run(f"monitor update s.duckdb today.csv {rare}") for _ in range(2))
    assert (first.code, again.code) == (0, 0)
    n_rows = len(table.filter(time=20))
    assert json.loads(first.out)["inserted"] == json.loads(again.out)["unchanged"] == n_rows
    status = json.loads(run(f"monitor status s.duckdb {rare}").out)
    assert (status["n_rows"], status["last_time"], status["rows"]) == (len(table), 20, [])
    fit = pr.Panel(table).lag("ill", fill=0).additive("ill ~ poor + ill_lag1")
    run("monitor report s.duckdb --format csv --report r.html --by poor").assert_gives(fit.tidy())
    assert "Alerts by poor" in (tmp_path / "r.html").read_text("utf-8")


def test_alerts_have_their_exit_code_also_when_a_job_is_run_again(run, table, tmp_path):
    table.filter(time=20).with_columns(ill=pl.col("ill") | pl.col("poor")).write_csv(
        tmp_path / "t.csv"
    )
    for line in ("update s.duckdb t.csv", "update s.duckdb t.csv", "status s.duckdb"):
        result = run(f"monitor {line} --by poor --format json")
        assert result.code == 10
        assert [row["series"] for row in json.loads(result.out)["rows"]] == ["all", "poor = 1"]


def test_failures_have_their_codes_and_change_nothing(run, table, tmp_path):
    table.filter(time=20).with_columns(ill=7).write_csv(tmp_path / "bad.csv")
    for line, code, words in [
        (INIT, 2, "already exists"),
        ("monitor", 2, "ACTION"),
        ("monitor update s.duckdb bad.csv", 3, "`ill` must hold"),
        ("monitor update s.duckdb today.csv --by area", 3, "no column `area`"),
        ("monitor update s.duckdb today.csv --false-alarm-rate 5", 2, "must be a number"),
        ("monitor status s.duckdb -o s.duckdb", 2, "would write over"),
        ("monitor status first.csv", 3, "not a monitor's store"),
    ]:
        result = run(line)
        assert (result.code, words in result.err) == (code, True), result.err
    with pr.Monitor.open(tmp_path / "s.duckdb") as monitor:
        assert monitor.status()["last_time"] == 19
        assert run("monitor update s.duckdb today.csv").code == 5
