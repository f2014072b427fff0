"""What `check.py` runs in a clean environment: first with no extra, then with `charts`."""

import io
import subprocess
import sys
from pathlib import Path

import duckdb
import polars as pl

import polars_recur as pr

FORMULA = "ill ~ poor"
DIARY = pr.simulate.cohort(200, 20, effects={"Intercept": 0.1})
STUDY = pr.Panel(DIARY, id="child", time="day")


def assert_close(found, expected):
    assert max(abs(a - b) for a, b in zip(found, expected, strict=True)) < 1e-9


def error_of(work):
    try:
        work()
    except pr.RecurError as error:
        return str(error)
    return ""


def core(fit):
    assert Path(pr.__file__).is_relative_to(sys.prefix)
    assert Path(pr.__file__).with_name("py.typed").exists()
    # With one binary term, each day's coefficients are a mean and a difference of means.
    rich, poor = (
        DIARY.filter(poor=value).group_by("day").agg(pl.mean("ill"))["ill"].sum()
        for value in (0, 1)
    )
    expected = [rich, poor - rich]
    assert_close(fit.tidy()["estimate"], expected)
    assert "$schema" in fit.plot.cumulative().to_dict()

    DIARY.write_csv("diary.csv")
    con = duckdb.connect()
    pr.sql.install(con)
    con.execute("CREATE TABLE diary AS FROM 'diary.csv'")
    rates = con.sql("FROM recur_rate('diary', child, day, ill) ORDER BY child, day").pl()
    assert_close(rates["rate"], STUDY.rate("ill").collect().sort("child", "day")["ill_rate"])
    in_sql = con.sql(f"FROM recur_additive('diary', child, day, '{FORMULA}')").pl()
    assert_close(in_sql["estimate"], expected)

    command = [Path(sys.executable).with_name("polars-recur"), "fit", "diary.csv", FORMULA]
    table = subprocess.check_output([*command, "--id=child", "--time=day", "--format=csv"])
    assert_close(pl.read_csv(io.BytesIO(table))["estimate"], expected)

    with STUDY.monitor("study.duckdb", FORMULA) as monitor:
        assert_close(monitor.fit().tidy()["estimate"], expected)

    Path("diary.dta").write_bytes(b"<stata_dta>")
    assert "polars-recur[files]" in error_of(lambda: pr.read_table("diary.dta"))
    assert "polars-recur[charts]" in error_of(lambda: fit.report("fit.html"))


def charts(fit):
    fit.plot.cumulative().save("effects.png")
    assert Path("effects.png").read_bytes().startswith(b"\x89PNG")
    fit.report("fit.html")
    assert "<svg" in Path("fit.html").read_text(encoding="utf-8")


if __name__ == "__main__":
    {"core": core, "charts": charts}[sys.argv[1]](STUDY.additive(FORMULA))
