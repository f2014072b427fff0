"""Calendar steps, doubtful times, single precision, and ids that are wide or of several columns."""

import re
import warnings
from datetime import date

import duckdb
import polars as pl
import pytest

import polars_recur as pr
from tests.sql.diaries import assert_same


def table(con, time, n_times=12):
    con.execute(f"""
        CREATE OR REPLACE TEMP TABLE t AS
        SELECT id, {time} AS time, (id * k) % 5 < 2 AS y FROM range(9) a(id), range({n_times}) b(k)
    """)
    return con.sql("FROM t").pl()


def said(work):
    with warnings.catch_warnings(record=True, action="always") as caught:
        work()
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("time", "advice"),
    [
        ("(DATE '2020-01-01' + to_months(k))::DATE", "pass every := '1mo'"),
        ("last_day(DATE '2020-01-01' + to_months(3 * k))", "pass every := '1q'"),
        ("DATE '2020-01-01' + (7 * k)::INT", "; pass every := '1w'"),
        ("DATE '2020-01-01' + (7 * k + id % 7)::INT", "not on one grid"),
        ("1600000000 + 86400 * k", "pass every := 86400"),
        ("202000 + (k + 6) // 12 * 100 + (k + 6) % 12 + 1", "pass every := '1mo'"),
        ("20200125 + k + if(k > 6, 69, 0)", "seem to hold dates"),
        ("30 * k + (id + k * k) % 5", "number the visits"),
        ("DATE '2021-01-01' + if((id, k) = (4, 2), 65743, k::INT)", "2201-01-01 for subject 4"),
        ("if((id, k) = (4, 2), -900, k)", "-900 for subject 4"),
        ("k", None),
        ("k + 1000 * (id % 2)", None),
    ],
)
def test_doubtful_times_warn_as_in_python(con, time, advice):
    frame = table(con, time)
    ours = said(lambda: con.sql("FROM recur_since('t', id, time, y)").fetchall())
    assert len(ours) == len(said(lambda: frame.recur.since("y"))) == (advice is not None)
    assert all(advice in message for message in ours)


def test_the_doubts_are_rows_too_and_a_fit_spells_them_in_sql(con):
    table(con, "7 * k")
    ((caution,),) = con.sql("FROM recur_check('t', id, time)").fetchall()
    assert caution.endswith("pass every := 7")
    assert con.sql("FROM recur_check('t', id, time, every := 7)").fetchall() == []
    with pytest.warns(pr.RecurWarning, match="pass every := 7"):
        con.sql("FROM recur_gee('t', id, time, 'y ~ 1')").fetchall()


@pytest.mark.parametrize(
    ("time", "every"),
    [
        ("last_day(DATE '2019-02-01' + to_months(k))", "1mo"),
        ("(DATE '2019-02-10' + to_months(k))::DATE + ((id + k) % 9)::INT", "1mo"),
        ("(DATE '2019-02-10' + to_months(3 * k + id % 2))::DATE", "1q"),
        ("make_date(2000 + k, 3 + id % 4, 1 + id)", "1y"),
        ("202000 + (k + 6) // 12 * 100 + (k + 6) % 12 + 1", "1mo"),
    ],
)
def test_calendar_steps_take_any_day_of_the_period(con, time, every):
    table(con, time)
    con.execute("DELETE FROM t WHERE time IN (SELECT list_sort(list(time))[5] FROM t WHERE id = 0)")
    panel, call = (
        pr.Panel(con.sql("FROM t").pl(), every=every),
        f"'t', id, time, y, every := '{every}'",
    )
    for macro, expected in {
        "lag": panel.lag("y").collect().rename({"y_lag1": "lag"}),
        "grid": panel.grid("y").collect(),
    }.items():
        found = con.sql(f"FROM recur_{macro}({call})").pl()
        assert_same(found.sort("id", "time"), expected.sort("id", "time"))
    assert_same(con.sql(f"FROM recur_prevalence({call})").pl(), panel.prevalence("y"))


def test_a_day_is_the_sessions_and_an_error_says_so(con):
    query = """
        WITH t(id, time, y) AS (VALUES
            (1, TIMESTAMPTZ '2021-04-03 00:00+11', 1),
            (1, '2021-04-04 00:00+11', 0),
            (1, '2021-04-05 00:00+10', 0)
        )
        SELECT lag FROM recur_lag('t', id, time, y) ORDER BY time
    """
    con.execute("SET TimeZone = 'UTC'")
    with pytest.raises(duckdb.Error, match="those of the time zone UTC; SET TimeZone"):
        con.sql(query).fetchall()
    con.execute("SET TimeZone = 'Australia/Sydney'")
    assert con.sql(query).fetchall() == [(None,), (1,), (0,)]


def test_a_float_stays_the_number_that_it_shows(con):
    con.register(
        "t32",
        pl.DataFrame({"id": 1, "time": range(4), "temp": [37.8, 36.6, 38.4, 36.9]}).cast(
            {"temp": pl.Float32}
        ),
    )
    lags = "SELECT count_if(lag >= 37.8) FROM recur_lag('t32', id, time, temp, fill := 0)"
    assert con.sql(lags).fetchall() == [(2,)]
    fit = "SELECT estimate FROM recur_additive('t32', id, time, 'I(temp >= 37.8) ~ 1')"
    assert con.sql(fit).fetchall() == [(2,)]


@pytest.mark.parametrize(
    "id",
    [
        "md5_number(id::VARCHAR)",
        "(id || repeat('0', 45))::BIGNUM",
        "(id // 3, if(id % 3 = 0, 'NULL', 'a, nan' || id % 3))",
        "[id // 3, id % 3]",
    ],
)
def test_any_id_gives_the_same_numbers(con, id):
    table(con, "k")
    for query in [
        "SELECT rate FROM recur_rate('t', {}, time, y) ORDER BY id, time",
        "SELECT std_error FROM recur_gee('t', {}, time, 'y ~ time')",
    ]:
        assert_same(con.sql(query.format(id)).pl(), con.sql(query.format("id")).pl())
    strata = con.sql(f"""
        SELECT DISTINCT stratum FROM recur_mean_count('t', id, time, y, "by" := {id})
        EXCEPT SELECT {id} FROM t
    """)
    assert strata.fetchall() == []


@pytest.mark.parametrize("macro", ["since('t', {}, time, y)", "gee('t', {}, time, 'y ~ 1')"])
@pytest.mark.parametrize("id", ["(id, nullif(id, 3))", "(if(id = 3, 'nan'::DOUBLE, 1), id)"])
def test_no_part_of_an_id_may_be_null(con, macro, id):
    table(con, "k")
    with pytest.raises(duckdb.Error, match=re.compile("null.*fill i", re.DOTALL)):
        con.sql(f"FROM recur_{macro.format(id)}").fetchall()


def test_a_grid_fills_in_every_column_of_the_id(con):
    rows = con.sql("""
        WITH t(home, "the child", day, y) AS (
            VALUES (1, 'a', DATE '2021-01-01', 0), (1, 'a', '2021-01-03', 1)
        )
        FROM recur_grid('t', (home, "the child"), day, y) WHERE status = 'missed'
    """)
    assert rows.fetchall() == [(1, "a", date(2021, 1, 2), None, "missed")]
