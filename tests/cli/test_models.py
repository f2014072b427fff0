"""Each model's options reach the fit."""

import inspect
import json
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import polars_recur as pr

FIT = "fit diary.csv 'ill ~ poor' --format csv --model"


@pytest.mark.parametrize(
    "model", ["additive", "logistic", "gee", "transition", "interval_logistic", "proportional"]
)
def test_every_keyword_has_an_option(run, model):
    keywords = list(inspect.signature(getattr(pr.Panel, model)).parameters)[2:]
    usage = run("fit --help").out
    assert [name for name in keywords if f"--{name.replace('_', '-')}" not in usage] == []


def test_logistic(run, diary):
    fit = diary.logistic("ill ~ poor", firth=True)
    run(f"{FIT} logistic --firth --table coefficients").assert_gives(fit.coefficients())
    run(f"{FIT} logistic --firth --table test_fit --t0 2").assert_gives(fit.test_fit(t0=2))


def test_weighted_gee(run, diary):
    result = run(
        f"{FIT} gee --corr exchangeable --weights ipw --table odds_ratios --level 0.9 "
        "--ipw ill '~ C(male, ref=1) + ill' stabilize=true truncate=0.99"
    )
    weighted = diary.ipw("ill", "~ C(male, ref=1) + ill", stabilize=True, truncate=0.99)
    fit = weighted.gee("ill ~ poor", corr="exchangeable", weights="ipw")
    result.assert_gives(fit.odds_ratios(level=0.9))


def test_transition(run):
    trial = pr.simulate.transitions(150, 6)
    trial.write_csv("trial.csv")
    result = run(
        "fit trial.csv 'y ~ x' --model transition --missing-formula '~ treated' --order 2 "
        "--status status --eta -0.5 --format csv"
    )
    fit = pr.Panel(trial).transition(
        "y ~ x", missing="~ treated", order=2, status="status", eta=-0.5
    )
    result.assert_gives(fit.tidy())


@pytest.mark.parametrize("table", ["posterior", "test_eta", "odds_ratios"])
def test_tables_of_a_transition_model(run, table):
    trial = pr.simulate.transitions(150, 6)
    trial.write_csv("trial.csv")
    result = run(f"fit trial.csv 'y ~ x' --model transition --table {table} --format csv")
    result.assert_gives(getattr(pr.Panel(trial).transition("y ~ x"), table)())


def test_tables_that_resample_or_smooth(run, diary):
    fit = diary.additive("ill ~ poor")
    run(f"{FIT} additive --table bands --draws 200 --seed 3").assert_gives(
        fit.bands(draws=200, seed=3)
    )
    run(f"{FIT} additive --table test_supremum").assert_gives(fit.test_supremum())
    run(f"{FIT} logistic --firth --table smoothed --bandwidth 3").assert_gives(
        diary.logistic("ill ~ poor", firth=True).smoothed(bandwidth=3)
    )


def test_interval_logistic(run):
    visits = pr.simulate.screening(100).with_columns(pl.col("x1").round())
    visits.write_csv("visits.csv")
    result = run(
        "fit visits.csv 'event ~ x1' --model interval_logistic --ordinal x1 --ridge 0.5 "
        "--table event_probabilities --format csv"
    )
    fit = pr.Panel(visits).interval_logistic("event ~ x1", ordinal="x1", ridge=0.5)
    result.assert_gives(fit.event_probabilities())
    for table in ("hazard", "imputed"):
        result = run(
            "fit visits.csv 'event ~ x1' --model interval_logistic --ordinal x1 --ridge 0.5 "
            f"--table {table} --format csv"
        )
        result.assert_gives(getattr(fit, table)())


def test_a_date_as_the_end(run, cohort):
    dated = cohort.with_columns(time=pl.lit(date(2021, 3, 1)) + pl.duration(days="time"))
    dated.write_csv("diary.csv")
    result = run(f"{FIT} gee --grid ill end=2021-03-13 --cases complete --end 2021-03-10")
    fit = pr.Panel(dated).gee("ill ~ poor", cases="complete", end=date(2021, 3, 10))
    result.assert_gives(fit.tidy())


def test_a_fit_that_did_not_converge_is_shown_but_fails(run, diary):
    result = run(f"{FIT} gee --corr exchangeable --max-iterations 1 --format json")
    document = json.loads(result.out)
    assert (result.code, document["converged"], len(document["rows"])) == (4, False, 2)
    assert "error: the fit did not converge" in result.err


def test_gee_with_a_link_and_the_jackknife(run, cohort):
    sites = cohort.filter(pl.col("time") < 4).with_columns(site=pl.col("id") % 12)
    sites.write_csv("diary.csv")
    fit = pr.Panel(sites, cluster="site").gee("ill ~ poor", link="log", corr="unstructured")
    line = f"{FIT} gee --link log --corr unstructured --cluster site"
    run(f"{line} --table risk_ratios --se jackknife").assert_gives(fit.risk_ratios(se="jackknife"))
    run(f"{line} --table standardize --column poor --values 1,0").assert_gives(
        fit.standardize("poor", [1, 0])
    )
    run(f"{line} --table predict --new-data diary.csv").assert_gives(
        pl.DataFrame(fit.predict(sites))
    )
    assert "needs --column" in run(f"{line} --table standardize").err


def test_the_caution_about_few_clusters_names_the_flag(run, cohort):
    cohort.with_columns(site=pl.col("id") % 12).write_csv("diary.csv")
    line = "fit diary.csv 'ill ~ poor' --model gee --cluster site --strict"
    result = run(f"{line} --report fit.html")
    assert result.code == 0
    assert "use --se jackknife" in result.out
    assert "use --se jackknife" in Path("fit.html").read_text(encoding="utf-8")
    document = json.loads(run(f"{line} --se jackknife --format json").out)
    assert (document["cautions"], document["n_clusters"]) == ([], 12)


def test_a_term_with_brackets_and_commas(run, diary):
    fit, term = diary.additive("ill ~ C(male, ref=1)"), "C(male, ref=1)[T.0]"
    line = "fit diary.csv 'ill ~ C(male, ref=1)' --format csv --table bands --draws 200"
    run(f"{line} --terms 'Intercept,{term}'").assert_gives(
        fit.bands(["Intercept", term], draws=200)
    )


def test_noisy_covariates_are_integrated_over(run):
    visits = pr.simulate.screening(100)
    visits.write_csv("visits.csv")
    line = "fit visits.csv 'event ~ x1' --model interval_logistic --covariates integrate"
    fit = pr.Panel(visits).interval_logistic("event ~ x1", covariates="integrate")
    run(f"{line} --format csv").assert_gives(fit.tidy())
