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


def test_subjects_and_rows_are_removed_and_a_store_is_backed_up(run, table, tmp_path):
    table.filter(time=20).head(1).with_columns(time=2000).write_csv(tmp_path / "stray.csv")
    refused = run("monitor update s.duckdb stray.csv")
    assert (refused.code, "pass --allow-jump" in refused.err) == (3, True)
    assert run("monitor update s.duckdb stray.csv --allow-jump").code == 0
    assert run("monitor backup s.duckdb b.duckdb").code == 0
    assert run("monitor remove s.duckdb").code == 2
    for words in ("--after 19", "--subject x1 --subject 002", "--subject 3 --time 4"):
        assert run(f"monitor remove s.duckdb {words}").code == 0
    left = table.filter(pl.col("time") < 20, ~pl.col("id").is_in(["x1", "2"])).remove(
        id="3", time=4
    )
    for name, n_rows in {"s": len(left), "b": len(table.filter(pl.col("time") < 20)) + 1}.items():
        assert (
            json.loads(run(f"monitor status {name}.duckdb --format json").out)["n_rows"] == n_rows
        )


def test_ids_as_a_spreadsheet_saves_them(run, tmp_path):
    (tmp_path / "padded.csv").write_text("id,time,ill\n007,1,0\n008,1,1\n")
    (tmp_path / "bare.csv").write_text("id,time,ill\n7,2,1\n8,2,0\n")
    for first, second in (("padded", "bare"), ("bare", "padded")):
        assert run(f"monitor init {first}.duckdb {first}.csv 'ill ~ 1'").code == 0
        assert run(f"monitor update {first}.duckdb {second}.csv").code == 0
        status = json.loads(run(f"monitor status {first}.duckdb --format json").out)
        assert (status["n_subjects"], status["n_rows"]) == (2, 4)


def test_a_folder_for_a_panel(run, table, tmp_path):
    outbreak = table.filter(time=20).with_columns(ill=pl.col("ill") | pl.col("poor"))
    outbreak.write_csv(tmp_path / "today.csv")
    for taken in (["today.csv"], []):
        assert run("monitor run s.duckdb . --by poor --report r.html -o r.json").code == 10
        answer = json.loads((tmp_path / "r.json").read_text("utf-8"))
        assert [file["file"] for file in answer["files"]] == taken
        assert [row["series"] for row in answer["rows"]] == ["poor = 1", "all"]
    assert "2 of 3 series in alert" in (tmp_path / "r.html").read_text("utf-8")


def test_a_folder_for_counts(run, tmp_path):
    def arrive(name, day, n_cases, area="=1+1"):
        rows = (f"{name}-{i},2025-01-{day:02},{area}" for i in range(n_cases))
        (tmp_path / "in" / name).write_text("\n".join(["case,onset,area", *rows]))

    def morning(day, words=""):
        result = run(f"monitor run c.duckdb in --as-of 2025-01-{day} --format json {words}")
        answer = json.loads(result.out)
        return result.code, {f["file"]: f["outcome"] for f in answer["files"]}, answer["n_cases"]

    (tmp_path / "in").mkdir()
    for day in range(1, 13):
        arrive(f"day{day}.csv", day, 3)
    assert run("monitor init-counts c.duckdb in --id case --time onset --by area").code == 0
    assert morning(13) == (0, {}, 36)

    arrive("bad.csv", 41, 2)
    arrive("day12.csv", 12, 4)
    (tmp_path / "in" / "again.csv").write_bytes((tmp_path / "in" / "day1.csv").read_bytes())
    problems = {"bad.csv": "refused", "day12.csv": "changed"}
    assert morning(14) == (3, {"again.csv": "copy", **problems}, 36)

    arrive("day15.csv", 15, 30)
    assert morning(15, "--report r.html") == (10, {**problems, "day15.csv": "taken"}, 66)
    assert "day12.csv was not taken" in (tmp_path / "r.html").read_text("utf-8")
    arrive("bad.csv", 11, 1)
    assert morning(17, "--changed take") == (0, dict.fromkeys(problems, "taken"), 68)
    log = run("monitor log c.duckdb --format csv").table
    assert log["issued", "area", "observed"].rows() == [("2025-01-15", "'=1+1", 30)]
    assert run("monitor status c.duckdb --days 3").code == 10
