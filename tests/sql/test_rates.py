"""Clusters, rate ratios and counts with death: from SQL as from Python, on both kinds of rows."""

import duckdb
import polars as pl
import pytest

import polars_recur as pr
from tests.data import real
from tests.sql.diaries import arguments, assert_same

HOMES = pr.simulate.households(60, 20, outside=0.15).with_columns(
    site=pl.col("home") % 12, arm=pl.col("id") % 2
)
PANEL = pr.Panel(HOMES, cluster="site")
BLADDER = real("survival", "bladder1").filter(pl.col("stop") > pl.col("start"))
BLADDER = BLADDER.with_columns(recurred=pl.col("status") == 1, died=pl.col("status") >= 2)
ROWS = pr.Intervals(BLADDER)
THINNING = "ignore:.*few subjects remain"


@pytest.fixture(autouse=True, scope="module")
def _tables(con):
    con.register("homes", HOMES)
    con.register("bladder", BLADDER)
    con.register("cgd", real("survival", "cgd"))


@pytest.mark.parametrize(
    ("macro", "model", "result", "options"),
    [
        ("additive", "additive", "tidy", {}),
        ("cumulative", "additive", "cumulative", {}),
        ("constants", "additive", "constants", {}),
        ("attribution", "additive", "attribution", {}),
        ("logistic", "logistic", "tidy", {}),
        ("coefficients", "logistic", "coefficients", {}),
        ("gee", "gee", "tidy", {"link": "log"}),
        ("proportional", "proportional", "tidy", {"ties": "breslow"}),
    ],
)
def test_a_jackknife_by_cluster(con, macro, model, result, options):
    formula = "ill ~ const(arm)" if macro == "constants" else "ill ~ arm"
    call = (
        f"'homes', id, time, '{formula}', cluster := site, se := 'jackknife'{arguments(**options)}"
    )
    fit = getattr(PANEL, model)(formula, **options)
    assert_same(con.sql(f"FROM recur_{macro}({call})").pl(), getattr(fit, result)(se="jackknife"))


def test_unstructured_and_doubly_robust_gee(con):
    con.register("trial", trial := pr.simulate.trial(300))
    options = {"corr": "unstructured", "link": "identity"}
    ours = con.sql(f"FROM recur_gee('trial', id, time, 'y ~ time'{arguments(**options)})")
    assert_same(ours.pl(), trial.recur.gee("y ~ time", **options).tidy())
    ours = con.sql(
        "FROM recur_gee('trial', id, time, 'y ~ time', ipw := '~ y', augment := '~ y + treated')"
    )
    fit = pr.Panel(trial).ipw("y", "~ y").gee("y ~ time", weights="ipw", augment="~ y + treated")
    assert_same(ours.pl(), fit.tidy())


def test_the_cautions_of_the_last_fit_are_rows(con):
    con.sql("FROM recur_gee('homes', id, time, 'ill ~ arm', cluster := site)").fetchall()
    ((caution,),) = con.sql("FROM recur_cautions()").fetchall()
    assert "se := 'jackknife'" in caution
    con.sql("FROM recur_gee('homes', id, time, 'ill ~ arm')").fetchall()
    assert con.sql("FROM recur_cautions()").fetchall() == []


@pytest.mark.parametrize(("cluster", "error"), [("NULL", 0.31193658), ("center", 0.14795350)])
def test_the_rate_ratio_of_cgd_is_that_of_coxph(con, cluster, error):
    found = con.sql(f"""
        SELECT estimate, std_error FROM recur_proportional(
            'cgd', id, tstop, 'status ~ I(treat == "rIFN-g")', start := tstart, cluster := {cluster}
        )
    """)
    assert found.fetchall() == [pytest.approx((-1.09528674, error), abs=1e-7)]


def test_strata_gap_time_death_and_the_test_of_proportionality(con):
    call = "'bladder', id, stop, 'recurred ~ treatment', start := start"
    fit = ROWS.proportional("recurred ~ treatment", strata=["enum", "size"], clock="gap")
    ours = con.sql(f"FROM recur_proportional({call}, strata := (enum, size), clock := 'gap')")
    assert_same(ours.pl(), fit.tidy())
    fit = ROWS.proportional("recurred ~ treatment", terminal="died")
    assert_same(con.sql(f"FROM recur_proportional({call}, terminal := died)").pl(), fit.tidy())
    ours = con.sql(f"FROM recur_test_proportional({call})")
    assert_same(ours.pl(), ROWS.proportional("recurred ~ treatment").test_proportional())


def test_negative_binomial_with_its_dispersion(con):
    call = "recur_negative_binomial('bladder', id, stop, 'recurred ~ treatment', start := start)"
    fit = ROWS.negative_binomial("recurred ~ treatment")
    assert_same(con.sql(f"FROM {call}").pl(), fit.tidy().with_columns(dispersion=fit.dispersion))


@pytest.mark.filterwarnings(THINNING, "ignore:with 31 subjects")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("rates", {"period": 12, "units_per_year": 12, "by": "treatment"}),
        ("rates", {"units_per_year": 365.25, "se": "jackknife"}),
        ("mean_count", {"terminal": "died", "by": "treatment"}),
        ("while_alive", {"terminal": "died", "at": [12, 24]}),
        ("while_alive", {"terminal": "died", "at": 24, "by": "treatment"}),
        ("compare_groups", {"by": "treatment", "terminal": "died", "reference": "thiotepa"}),
    ],
)
def test_descriptives_of_intervals(con, name, options):
    call = f"recur_{name}('bladder', id, stop, recurred, start := start{arguments(**options)})"
    assert_same(con.sql(f"FROM {call}").pl(), getattr(ROWS, name)("recurred", **options))


def test_descriptives_of_a_dated_panel(con):
    con.register("dated", dated := HOMES.cast({"time": pl.Date}))
    panel, call = pr.Panel(dated, cluster="home"), "'dated', id, time, ill, cluster := home"
    ours = con.sql(f"FROM recur_rates({call}, period := INTERVAL 1 WEEK)").pl()
    assert_same(ours, panel.rates("ill", period="1w"))
    ours = con.sql(f"SELECT * EXCLUDE (deaths, survival) FROM recur_mean_count({call})").pl()
    assert_same(ours, panel.mean_count("ill"))
    ours = con.sql(f"""FROM recur_compare_groups({call}, "by" := arm, "at" := '1970-01-11')""").pl()
    assert_same(ours, panel.compare_groups("ill", by="arm", at=dated["time"][9]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("gee('homes', id, time, 'ill ~ 1', cluster := time % 2)", "belongs to one cluster"),
        ("gee('homes', id, time, 'ill ~ 1', cluster := nullif(site, 1))", "needs a cluster"),
        ("gee('homes', id, time, 'ill ~ 1', cluster := 'site')", "is a quoted string"),
        ("gee('homes', home, time, 'ill ~ 1')", "chosen with QUALIFY"),
        ("gee('homes', id, to_days(time), 'ill ~ 1')", "must be a number, or a finite DATE"),
        ("proportional('cgd', id, tstop, 'status ~ age', start := tstart, every := 7)", "no step"),
        ("while_alive('bladder', id, stop, recurred, start := start)", "needs `terminal`"),
        (
            "rates('homes', id, time, ill, start := time - 1, period := 2.5, units_per_year := 1)",
            "time 2.5, which INTEGER cannot hold",
        ),
        ("rates('homes', id, time, ill, period := 'often')", "`period` must be"),
    ],
)
def test_refusals(con, call, message):
    with pytest.raises(duckdb.InvalidInputException, match=message):
        con.sql(f"FROM recur_{call}").fetchall()
