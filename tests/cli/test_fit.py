"""`polars-recur fit` gives what the same calls give in Python."""

import io
import json
import sys
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.cli import source
from polars_recur.engine.disk.store import DiskStore

FIT = "fit diary.csv 'ill ~ poor'"


def test_exact_numbers(run):
    """Among the poor 1 of 2, then 2 of 2 are ill; among the others 0 of 2, then 1 of 2."""
    Path("a.csv").write_text(
        "id,time,ill,poor\n1,1,1,1\n2,1,0,1\n3,1,0,0\n4,1,0,0\n1,2,1,1\n2,2,1,1\n3,2,1,0\n4,2,0,0\n"
    )
    table = run("fit a.csv 'ill ~ poor' --format csv").table
    assert table["estimate"].to_list() == pytest.approx([0.5, 1])


def test_text_is_the_summary(run, diary):
    result = run(FIT)
    assert (result.code, result.out, result.err) == (0, f"{diary.additive('ill ~ poor')}\n", "")


def test_text_shows_the_errors_that_were_asked_for(run, diary):
    error = diary.additive("ill ~ poor").tidy("model")["std_error"][1]
    assert f"{error:#.4g}" in run(f"{FIT} --se model").out
    assert f"{error:#.4g}" not in run(FIT).out


def test_json(run, diary):
    fit = diary.additive("ill ~ poor")
    document = json.loads(run(f"{FIT} --format json").out)
    assert_frame_equal(pl.DataFrame(document.pop("rows")), fit.tidy())
    assert document == {
        "model": "additive",
        "formula": "ill ~ poor",
        "n_subjects": fit.n_subjects,
        "n_rows": fit.n_rows,
        "cautions": [],
        "table": "tidy",
        "warnings": [],
    }


def test_json_has_nulls_dates_and_warnings(run, cohort):
    day = pl.lit(date(2021, 3, 14)) + pl.duration(days="time")
    cohort.with_columns(ill=0, time=day).write_csv("diary.csv")
    document = json.loads(run(f"{FIT} --format json --table cumulative").out)
    assert (document["rows"][0]["time"], document["rows"][0]["p_value"]) == ("2021-03-15", None)
    assert "no row at risk has an event" in document["warnings"][0]
    assert document["cautions"] == document["warnings"]


def test_other_tables(run, diary):
    fit = diary.additive("ill ~ poor")
    line = f"{FIT} --format csv --table"
    run(f"{line} cumulative --se model --level 0.9").assert_gives(
        fit.cumulative("model", level=0.9)
    )
    assert run(f"{line} skipped").table.columns == fit.skipped.columns


def test_verbs_run_in_order(run, diary):
    formula = "ill_onset ~ ill_lag4 + ill_lag5 + n + dynamic(ill_onset_rate)"
    result = run(
        f"fit diary.csv '{formula}' --episodes ill clear=1 unobserved=unknown --since ill "
        "--rate ill_onset recent=3 decay=0.1 at-risk=ill_at_risk --lag ill 4 5 fill=0 "
        "--count ill_lag4 recent=2 decay=inf name=n --at-risk ill_at_risk --singular drop "
        "--weights age --format csv"
    )
    panel = (
        diary.episodes("ill", clear=1, unobserved="unknown")
        .rate("ill_onset", recent=3, decay=0.1, at_risk="ill_at_risk")
        .lag("ill", [4, 5], fill=0)
        .count("ill_lag4", recent=2, decay=float("inf"), name="n")
    )
    fit = panel.additive(formula, at_risk="ill_at_risk", weights="age", singular="drop")
    result.assert_gives(fit.tidy())


@pytest.mark.parametrize("words", ["1 2", "1,2", "lags=1,2", "'lags=[1, 2]'"])
def test_ways_to_list_lags(run, diary, words):
    result = run(f"fit diary.csv 'ill ~ ill_lag1 + ill_lag2' --lag ill {words} --format csv")
    result.assert_gives(diary.lag("ill", [1, 2]).additive("ill ~ ill_lag1 + ill_lag2").tidy())


@pytest.mark.parametrize(
    ("verbs", "code", "message"),
    [
        ("--rate ill_onset --episodes ill", 3, "--rate ill_onset: the table has no column"),
        ("--rate ill decya=1", 2, "did you mean `decay`"),
        ("--rate ill decay=fast", 2, "`decay` must be a number"),
        ("--rate ill recent=1 recent=2", 2, "given twice"),
        ("--rate ill poor", 2, "one column and then NAME=VALUE"),
        ("--ipw ill", 2, "formula of the dropout model is missing"),
        ("--lag ill poor", 2, "whole number"),
    ],
)
def test_bad_verbs(run, diary, verbs, code, message):
    result = run(f"{FIT} {verbs}")
    assert result.code == code
    assert message in result.err


def test_keys_and_reading_options(run, diary, cohort):
    week = pl.lit(date(2021, 1, 1)) + pl.duration(weeks="time")
    table = cohort.select("ill", "poor", child="id", week=week)
    extra = pl.concat([table.head(1).with_columns(ill=1 - pl.col("ill")), table], how="vertical")
    text = extra.write_csv(separator=":", date_format="%d/%m/%Y") + "-99:1:0:08/01/2021\n"
    Path("a.txt").write_text("a:b:c:d\n" + text, encoding="utf-16")
    result = run(
        "fit a.txt 'ill ~ ill_lag1' --id child --time week --every 1w --duplicates last --lag ill "
        "--separator : --header-row 2 --encoding utf-16 --missing -99 --date-order dmy "
        "--text child --format csv"
    )
    result.assert_gives(diary.lag("ill").additive("ill ~ ill_lag1").tidy())


def test_an_ambiguous_file_names_the_option(run):
    Path("a.csv").write_text("id,time,ill\n1,03/04/2021,0\n1,04/04/2021,1\n")
    result = run("fit a.csv 'ill ~ 1'")
    assert result.code == 3
    assert "`time`" in result.err
    assert "--date-order dmy or --date-order mdy" in result.err
    assert "2021-04-03 to 2021-04-04" in run("fit a.csv 'ill ~ 1' --date-order dmy").out


def test_a_large_parquet_file_is_scanned_and_worked_on_from_disk(run, diary, cohort, monkeypatch):
    cohort.write_parquet("diary.parquet")
    plans, spills = [], []
    scan, store = source.scan, DiskStore.of
    monkeypatch.setattr(source, "scan", lambda *a: plans.append(scan(*a)) or plans[0])
    monkeypatch.setattr(DiskStore, "of", lambda *a: spills.append(1) or store(*a))
    result = run("fit diary.parquet 'ill ~ poor' --block-rows 300 --format csv")
    result.assert_gives(diary.additive("ill ~ poor").tidy())
    assert "Parquet SCAN" in plans[0].explain()
    assert spills


def test_files_are_written(run, diary):
    result = run(f"{FIT} -o fit.CSV --report fit.html")
    assert (result.code, result.out) == (0, "")
    assert_frame_equal(pl.read_csv("fit.CSV"), diary.additive("ill ~ poor").tidy())
    assert "<svg" in Path("fit.html").read_text(encoding="utf-8")


def test_a_failed_write_leaves_the_earlier_file(run, diary, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("fit.json").write_text("yesterday")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    result = run(f"{FIT} -o fit.json")
    assert result.code == 5
    assert "cannot write fit.json: No space" in result.err
    assert [each.read_text() for each in Path().glob("fit*")] == ["yesterday"]


@pytest.mark.parametrize("words", ["home child", "home,child", "home --id child"])
def test_an_id_of_two_columns_and_a_cluster(run, cohort, words):
    homes = cohort.with_columns(home=pl.col("id") // 3, child=pl.col("id") % 3)
    homes.drop("id").write_csv("diary.csv")
    result = run(f"{FIT} --id {words} --cluster home --format csv")
    result.assert_gives(pr.Panel(homes, cluster="home").additive("ill ~ poor").tidy())


def test_an_id_before_the_file(run, diary):
    assert run("fit --id id diary.csv 'ill ~ poor'").out == run(FIT).out


def test_text_stays_text_in_a_csv_file(run, cohort):
    cohort.rename({"poor": "=1+1"}).write_csv("diary.csv")
    result = run("fit diary.csv 'ill ~ `=1+1`' --format csv")
    assert result.table["term"].to_list() == ["Intercept", "'=1+1"]


def test_exposure_by_home_and_by_a_file_of_contacts(run, cohort):
    text = pl.col("id").cast(pl.String).str.zfill(3)
    homes = cohort.with_columns(home=pl.col("id") // 2, id=text)
    homes.write_csv("diary.csv")
    pairs = homes.select("id", "home").unique()
    pairs = pairs.join(pairs, on="home").filter(pl.col("id") != pl.col("id_right")).drop("home")
    pairs.write_csv("pairs.csv")
    panel = pr.Panel(homes, cluster="home").exposure("ill", within="home", recent=3)
    expected = panel.gee("ill ~ ill_exposure").tidy()
    line = (
        "fit diary.csv 'ill ~ ill_exposure' --model gee --cluster home --format csv --exposure ill"
    )
    run(f"{line} within=home recent=3").assert_gives(expected)
    run(f"{line} contacts=pairs.csv recent=3").assert_gives(expected)
    assert "write over" in run(f"{line} contacts=pairs.csv -o pairs.csv").err


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (pl.col("time") * 7, "--every 7"),
        (pl.when(pl.int_range(pl.len()) == 5).then(90_000).otherwise("time"), "90000"),
    ],
)
def test_strict_fails_on_a_wrong_step_or_a_stray_time(run, cohort, time, message):
    cohort.with_columns(time=time).write_csv("diary.csv")
    result = run(f"{FIT} --strict")
    assert result.code == 6
    assert message in result.err
    assert message in result.out


def test_visits_at_any_hour_go_by_their_local_day(run, diary, cohort):
    hour = (pl.col("id") + pl.col("time")) % 24
    stamp = pl.datetime(2021, 3, pl.col("time"), hour).dt.to_string("%FT%R+11:00")
    cohort.with_columns(time=stamp).write_csv("diary.csv")
    line = "fit diary.csv 'ill ~ ill_lag1' --lag ill --format csv"
    assert "pass --every 1d to confirm" in run(line).err
    run(f"{line} --every 1d --strict").assert_gives(
        diary.lag("ill").additive("ill ~ ill_lag1").tidy()
    )


def test_standard_input_with_no_header(run, diary, cohort, monkeypatch):
    content = cohort.write_csv(include_header=False).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert run(f"fit - 'ill ~ poor' --names {','.join(cohort.columns)}").out == run(FIT).out
