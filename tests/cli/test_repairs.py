from datetime import date
from pathlib import Path

import polars as pl
import pytest

from polars_recur.cli.repairs import names_in

OPTIONS = "'ill ~ poor + n' --count ill name=n --weights age --singular drop --format csv"


def test_names_in_another_case(run, diary, cohort):
    cohort.rename(str.upper).write_csv("upper.csv")
    result = run(f"fit upper.csv {OPTIONS}")
    assert result.table.equals(run(f"fit diary.csv {OPTIONS}").table)
    assert "`ILL` as `ill`" in result.err
    assert "MALE" not in result.err


def test_case_is_not_guessed_between_two_columns(run, cohort):
    cohort.rename({"poor": "Poor", "male": "POOR"}).write_csv("diary.csv")
    assert run("fit diary.csv 'ill ~ poor'").code == 3
    assert run("fit diary.csv 'ill ~ Poor'").err == ""


def test_functions_keywords_and_levels_are_no_columns():
    formula = 'y ~ C(sex, ref="Male") + log(`kg now`) + a.b'
    assert names_in([formula]) - {formula} == {"y", "sex", "kg now", "a.b"}


def test_days_with_leading_zeros(run, diary, cohort):
    cohort.with_columns(pl.col("time").cast(pl.String).str.zfill(2)).write_csv("padded.csv")
    assert run(f"fit padded.csv {OPTIONS}").table.equals(run(f"fit diary.csv {OPTIONS}").table)


def test_dates_as_text_in_parquet(run, diary, cohort):
    day = pl.lit(date(2021, 2, 25)) + pl.duration(days="time")
    cohort.with_columns(time=day.dt.strftime("%d/%m/%Y")).write_parquet("diary.parquet")
    assert run(f"fit diary.parquet {OPTIONS}").table.equals(run(f"fit diary.csv {OPTIONS}").table)


@pytest.mark.parametrize(
    ("rows", "message"), [("", "has no rows"), ("1,1,0\n1,last,1\n", "`time` has 'last'")]
)
def test_times_that_cannot_be_read(run, rows, message):
    Path("diary.csv").write_text(f"id,time,ill\n{rows}")
    result = run("fit diary.csv 'ill ~ 1'")
    assert result.code == 3
    assert message in result.err


@pytest.mark.parametrize(
    ("first", "second", "every", "span"),
    [
        ("2020-12", "2021-01", "1mo", "2020-12-01 to 2021-01-01"),
        ("Dec 2020", "January 2021", "1mo", "2020-12-01 to 2021-01-01"),
        ("2020Q4", "2021-q1", "1q", "2020-10-01 to 2021-01-01"),
        ("2020-W53", "2021W1", "1w", "2020-12-28 to 2021-01-04"),
    ],
)
def test_months_quarters_and_weeks_as_text(run, first, second, every, span):
    rows = [f"{id},{time},{id % 2}" for id in range(4) for time in (first, second)]
    Path("a.csv").write_text("\n".join(["id,time,ill", *rows]))
    assert span in run(f"fit a.csv 'ill ~ 1' --every {every}").out
