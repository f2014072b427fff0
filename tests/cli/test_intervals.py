"""(start, stop] rows, and the tables of `describe`."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import polars_recur as pr

KEYS = "--start t0 --stop t1 --format csv"


@pytest.fixture
def stays(tmp_path):
    random = np.random.default_rng(1)
    rows = pl.DataFrame({"id": np.arange(800) // 4, "length": random.exponential(size=800) + 0.1})
    is_last = pl.col("id").is_last_distinct()
    rows = rows.with_columns(
        t1=pl.col("length").cum_sum().over("id"),
        ill=~is_last,
        died=is_last & (pl.col("id") % 5 == 0),
        arm=pl.col("id") % 2,
        sex=pl.col("id") % 3 == 0,
        enum=pl.int_range(pl.len()).over("id"),
    ).with_columns(t0=pl.col("t1").shift(fill_value=0).over("id"))
    rows.write_csv(tmp_path / "stays.csv")
    return pr.Intervals(rows, start="t0", stop="t1")


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("", {}),
        ("--terminal died --ties breslow", {"terminal": "died", "ties": "breslow"}),
        ("--strata enum,sex --clock gap", {"strata": ["enum", "sex"], "clock": "gap"}),
    ],
)
def test_proportional(run, stays, words, options):
    result = run(f"fit stays.csv 'ill ~ arm' {KEYS} {words} --table rate-ratios")
    result.assert_gives(stays.proportional("ill ~ arm", **options).rate_ratios())


def test_a_verb_and_another_table(run, stays):
    verbs = "--split ill,died every=0.5 --count ill decay=0.5 name=n"
    counted = stays.split(["ill", "died"], every=0.5).count("ill", decay=0.5, name="n")
    result = run(f"fit stays.csv 'ill ~ n' {KEYS} {verbs} --table baseline")
    result.assert_gives(counted.proportional("ill ~ n").baseline())


def test_negative_binomial(run, stays):
    rows = stays.collect()
    often = pl.col("ill") * (1 + (pl.col("id") % 7 == 0) * 9)
    rows.with_columns(ill=often).write_csv("stays.csv")
    fit = pr.Intervals(rows.with_columns(ill=often), start="t0", stop="t1").negative_binomial(
        "ill ~ arm"
    )
    line = f"fit stays.csv 'ill ~ arm' {KEYS} --model negative-binomial"
    result = run(f"{line} --table rates --by arm --units-per-year 1")
    result.assert_gives(fit.rates("arm", units_per_year=1))
    assert json.loads(run(f"{line} --format json").out)["dispersion"] == pytest.approx(
        fit.dispersion
    )


@pytest.mark.parametrize(
    ("name", "words", "options"),
    [
        ("rates", "--units-per-year 1 --se jackknife", {"units_per_year": 1, "se": "jackknife"}),
        ("while_alive", "--terminal died --at 1,2.5", {"terminal": "died", "at": [1, 2.5]}),
        ("compare_groups", "--at 2 --reference 1", {"at": 2, "reference": 1}),
    ],
)
def test_describe(run, stays, name, words, options):
    result = run(f"describe stays.csv {name} ill --by arm {KEYS} {words}")
    result.assert_gives(getattr(stays, name)("ill", by="arm", **options))


def test_a_mean_count_with_its_chart(run, stays):
    line = "describe stays.csv mean-count ill --start t0 --stop t1 --terminal died"
    document = json.loads(run(f"{line} --format json --report a.html").out)
    with pytest.warns(pr.RecurWarning, match="few"):
        expected = stays.mean_count("ill", terminal="died")
    assert document["rows"] == expected.to_dicts()
    assert "few" in document["warnings"][0]
    assert "<svg" in Path("a.html").read_text(encoding="utf-8")


def test_describe_a_panel(run, diary):
    run("describe diary.csv prevalence ill --format csv").assert_gives(diary.prevalence("ill"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit stays.csv 'ill ~ arm' --model gee", "`gee` needs a row for each step"),
        ("fit stays.csv 'ill ~ arm' --lag ill", "--lag needs a row for each step"),
        ("fit stays.csv 'ill ~ arm' --every 7", "--every does not apply"),
        ("fit stays.csv 'ill ~ arm' --ties exact", "--ties must be one of"),
        ("describe stays.csv while_alive ill --at 1", "needs --terminal"),
        ("describe stays.csv rates ill --at 1", "--at does not apply"),
        ("describe stays.csv rates ill", "--units-per-year"),
    ],
)
def test_errors(run, stays, line, message):
    result = run(f"{line} {KEYS}")
    assert result.code == 2
    assert message in result.err
