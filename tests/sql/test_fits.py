"""A fit from SQL is the Python fit of the rows that the query sees."""

from datetime import date

import duckdb
import polars as pl
import pytest

import polars_recur as pr
from tests.sql.diaries import arguments, assert_same

COHORT = (
    pr.simulate.cohort(150, 30, effects={"Intercept": 0.15})
    .select("child", "day", "poor", "male", "ill")
    .with_columns(date=pl.col("day").cast(pl.Date), weight=1 + pl.col("child") % 3)
    .sample(fraction=1, shuffle=True, seed=0)
)
PANEL = pr.Panel(COHORT, id="child", time="date")
TRIAL = pr.simulate.trial(300).sample(fraction=1, shuffle=True, seed=0)
FIT = "FROM recur_additive('{}', child, date, 'ill ~ poor')"


@pytest.fixture(autouse=True, scope="module")
def _tables(con):
    con.register("cohort", COHORT)
    con.register("trial", TRIAL)


def test_a_chain_of_ctes_ends_in_the_additive_fit(con):
    ours = con.sql("""
        WITH
            episodes AS (FROM recur_episodes('cohort', child, date, ill)),
            rated AS (FROM recur_rate('episodes', child, date, onset, at_risk := at_risk))
        FROM recur_additive(
            'rated', child, date, 'onset ~ poor + dynamic(rate)', at_risk := at_risk,
            weights := weight, singular := 'drop', se := 'conditional', level := 0.9
        )
    """).pl()
    study = PANEL.episodes("ill").rate("ill_onset", at_risk="ill_at_risk", name="rate")
    fit = study.additive(
        "ill_onset ~ poor + dynamic(rate)", at_risk="ill_at_risk", weights="weight", singular="drop"
    )
    assert_same(ours, fit.tidy("conditional", level=0.9))


@pytest.mark.parametrize(
    ("time", "every", "python_every"),
    [
        ("(7 * day)::SMALLINT", "7", 7),
        ("DATE '2001-01-01' + 7 * day", "INTERVAL 1 WEEK", "1w"),
        ("(DATE '2001-01-31' + to_months(day - 1))::DATE", "'1 month'", "1mo"),
        ("TIMESTAMPTZ '2021-03-26 09:00:00+01' + to_hours(6 * day)", "'6h'", "6h"),
    ],
)
def test_curves_have_times_of_the_sources_type(con, time, every, python_every):
    con.execute(f'CREATE OR REPLACE TEMP VIEW timed AS SELECT *, {time} AS "a time" FROM cohort')
    call = f"""recur_cumulative('timed', child, "a time", 'ill ~ poor', every := {every})"""
    ours = con.sql(f"FROM {call}").pl()
    panel = pr.Panel(con.sql("FROM timed").pl(), id="child", time="a time", every=python_every)
    theirs = panel.additive("ill ~ poor").cumulative()
    assert ours.schema == theirs.schema
    assert_same(ours, theirs)


def test_awkward_names_expressions_enums_and_unused_types(con):
    ours = con.sql("""
        WITH odd AS (
            SELECT
                md5(child::VARCHAR)::UUID AS "it's", date, ill AS "ill (y/n)", male,
                if(poor = 1, 'poor', 'rich')::ENUM('rich', 'poor') AS "a.b", INTERVAL 1 MONTH AS l
            FROM cohort
        )
        FROM recur_additive('odd', "it's", DATE, '`ill (y/n)` ~ `a.b`', at_risk := male = 1)
    """).pl()
    theirs = PANEL.additive("ill ~ poor", at_risk="male").tidy()
    assert_same(ours, theirs.with_columns(term=pl.Series(["Intercept", "a.b[T.poor]"])))


@pytest.mark.parametrize("options", [{}, {"firth": True, "weights": "weight", "at_risk": "male"}])
def test_logistic_and_its_daily_coefficients(con, options):
    fit = PANEL.logistic("ill ~ poor", **options)
    call = f"'cohort', child, date, 'ill ~ poor'{arguments(**options)}"
    assert_same(con.sql(f"FROM recur_logistic({call}, se := 'model')").pl(), fit.tidy("model"))
    assert_same(con.sql(f"FROM recur_coefficients({call})").pl(), fit.coefficients())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"corr": "ar1", "family": "poisson", "offset": "treated"},
        {"corr": "exchangeable", "cases": "complete", "family": "gaussian"},
    ],
)
def test_gee(con, options):
    ours = con.sql(f"FROM recur_gee('trial', id, time, 'y ~ time'{arguments(**options)})")
    assert_same(ours.pl(), TRIAL.recur.gee("y ~ time", **options).tidy())


def test_gee_allows_for_the_weights_that_it_estimates(con):
    ours = con.sql("""FROM recur_gee(
        'trial', id, time, 'y ~ time', corr := 'exchangeable',
        ipw := '~ y + treated', stabilize := true
    )""").pl()
    panel = pr.Panel(TRIAL).ipw("y", "~ y + treated", stabilize=True)
    assert_same(ours, panel.gee("y ~ time", corr="exchangeable", weights="ipw").tidy())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"end": date(1970, 1, 20), "stabilize": True, "truncate": 0.9},
        {"model": "additive", "name": "w"},
        {"missed": "~ male + missed_run", "truncate": 0.5},
    ],
)
def test_model_based_weights(con, options):
    call = f"recur_ipw_model('cohort', child, date, ill, '~ poor'{arguments(**options)})"
    ours = con.sql(f"FROM {call}").pl().sort("child", "date")
    assert_same(ours, PANEL.ipw("ill", "~ poor", **options).collect().sort("child", "date"))


def test_the_fit_sees_what_the_caller_sees(con):
    def tidy(condition):
        return COHORT.filter(condition).recur.additive("ill ~ poor", id="child", time="date").tidy()

    child = pl.col("child")
    with con.cursor() as own:
        own.register("cohort", COHORT)
        own.execute("BEGIN; CREATE TABLE seen AS FROM cohort; DELETE FROM seen WHERE child < 10")
        assert_same(own.sql(FIT.format("seen")).pl(), tidy(child >= 10))
        own.execute("CREATE TEMPORARY TABLE seen AS FROM cohort WHERE child >= 20")
        assert_same(own.sql(FIT.format("seen")).pl(), tidy(child >= 20))
        shadowed = f"WITH seen AS (FROM cohort WHERE child >= 30) {FIT.format('seen')}"
        assert_same(own.sql(shadowed).pl(), tidy(child >= 30))
        own.execute("ROLLBACK")


def test_fits_in_one_query_keep_their_rows_apart(con):
    both = con.sql(f"""
        WITH boys AS (FROM cohort WHERE male = 1), girls AS (FROM cohort WHERE male = 0)
        {FIT.format("boys")} UNION ALL {FIT.format("girls")}
    """).pl()
    each = [PANEL.filter(male=male).additive("ill ~ poor").tidy() for male in (1, 0)]
    assert_same(both, pl.concat(each))


def test_a_fit_for_each_outer_row_is_refused_and_not_pooled(con):
    with pytest.raises(duckdb.InvalidInputException, match="combine them with UNION ALL"):
        con.sql(f"""
            FROM (VALUES (0), (1)) AS sexes(sex),
            LATERAL (WITH part AS (FROM cohort WHERE male = sex) {FIT.format("part")})
            LIMIT 1
        """).fetchall()


def test_warnings_reach_the_caller(con):
    with pytest.warns(pr.RecurWarning, match="skipped"):
        con.sql("""
            WITH sparse AS (SELECT *, if(day < 15, 0, male) AS late FROM cohort)
            FROM recur_additive('sparse', child, day, 'ill ~ late')
        """).fetchall()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("additive('cohort', child, day, 'ill ~ pooor')", "DataError: .* did you mean `poor`"),
        ("additive('cohort', 'child', day, 'ill ~ poor')", "'child' is a quoted string"),
        ("additive('cohort', child, day, 'ill ~ poor', weights := 'weight')", "is a quoted string"),
        ("additive('cohort', male, day, 'ill ~ poor')", "rows repeat"),
        ("additive('cohort', child, day, 'ill ~ poor', se := 'hc3')", "`se` must be one of"),
        ("additive('cohort', child, day, 'ill ~ poor', every := 0)", "`every` must be"),
        ("additive('cohort', child, day, 'ill ~ poor + I(2 * poor)')", "FitError"),
        ("additive('cohort', child, day, NULL)", "formula"),
        ("additive('cohort', NULL, day, 'ill ~ poor')", "`id` must be a column"),
        ("additive('none', child, day, 'ill ~ poor')", "the table has no rows"),
        ("gee('cohort', child, day, 'ill ~ poor', ipw := '~ 1', weights := weight)", "give either"),
        ("gee('cohort', child, day, 'ill ~ poor', missed := '~ 1')", "need a dropout formula"),
        ("ipw_model('cohort', child, day, ill, '~ 1', \"end\" := 9.5)", "`end` must be a time"),
        ("ipw_model('cohort', child, day, ill, '~ 1', \"end\" := 'day')", "`end` must be a time"),
        ("ipw_model('cohort', child, day, ill, '~ 1', name := 'male')", "already has a column"),
    ],
)
def test_errors_reach_the_caller(con, call, message):
    with pytest.raises(duckdb.InvalidInputException, match=message):
        con.sql(f"WITH none AS (FROM cohort LIMIT 0) FROM recur_{call}").fetchall()
