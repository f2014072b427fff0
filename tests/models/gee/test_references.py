"""Against R's geepack, sandwich and clubSandwich, and against SAS's PROC GEE."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.data import real, reference, shared


def ohio():
    return real("geepack", "ohio").with_columns(time="age")


def respiratory():
    table = real("geepack", "respiratory")
    return table.with_columns(id=1000 * pl.col("center") + pl.col("id"), time="visit")


def epil():
    table = real("MASS", "epil")
    return table.with_columns(id="subject", time="period", log_base=pl.col("base").log())


MODELS = {
    "ohio": (ohio, "resp ~ age + smoke", {}),
    "gappy": (
        lambda: ohio().filter((pl.col("id") + 2 * (pl.col("age") + 3)) % 5 != 0),
        "resp ~ age + smoke",
        {},
    ),
    "respiratory": (respiratory, "outcome ~ treat + sex + age + baseline", {}),
    "epil": (epil, "y ~ trt + age", {"family": "poisson", "offset": "log_base"}),
    "dietox": (
        lambda: real("geepack", "dietox").with_columns(id="Pig", time="Time"),
        "Weight ~ Time + Cu",
        {"family": "gaussian"},
    ),
}


@pytest.mark.parametrize("corr", ["independence", "exchangeable", "ar1"])
@pytest.mark.parametrize("name", MODELS)
def test_unweighted_fits_equal_geepacks(name, corr):
    load, formula, options = MODELS[name]
    expected, table = reference("geepack")[f"{name} {corr}"], load()
    shuffled = table.sample(fraction=1, shuffle=True, seed=0).with_columns(
        id=pl.format("s{}", "id")
    )
    for each in (table, shuffled):
        fit = each.recur.gee(formula, corr=corr, **options)
        assert_allclose(fit.tidy()["estimate"], expected["estimate"], rtol=1e-6)
        assert_allclose(fit.vcov(), expected["vcov"], rtol=1e-6)
        assert fit.correlation == pytest.approx(expected["correlation"], abs=1e-7)
        assert fit.dispersion == pytest.approx(expected["dispersion"], rel=1e-6)


def amenorrhea():
    table = shared("amenorrhea.csv").select(
        id="ID", time=pl.col("Time") + 1, trt=pl.col("Dose") == "150mg", y="amenorrhea"
    )
    return table, shared("amenorrhea_sas_proc_gee.csv")


@pytest.mark.parametrize("model", ["weighted", "unweighted"])
@pytest.mark.parametrize("null_rows", [True, False])
def test_the_contraceptive_trial_equals_sas(model, null_rows):
    table, sas = amenorrhea()
    panel = pr.Panel(table if null_rows else table.drop_nulls()).ipw("y", "~ C(time) + y * trt")
    fit = panel.gee(
        "y ~ time + trt + I(time**2) + trt:time + trt:I(time**2)",
        corr="exchangeable",
        weights="ipw" if model == "weighted" else None,
    )
    expected = sas.filter(model=model).select("estimate", "se")
    assert_allclose(fit.tidy().select("estimate", "std_error"), expected[:-1], atol=1e-4)
    assert fit.correlation == pytest.approx(expected[-1, 0], abs=5e-4)


def test_the_dropout_model_equals_sas():
    table, sas = amenorrhea()
    model = pr.Panel(table).ipw("y", "~ C(time, ref=3) + y * trt").weighting().model
    # SAS models staying, so its signs are the opposite.
    ours = model.tidy().select(-pl.col("estimate"), "std_error")
    assert_allclose(ours, sas.filter(model="missingness").select("estimate", "se"), atol=1e-4)


def bacteria():
    table = real("MASS", "bacteria")
    return table.with_columns(id="ID", time="week", y=pl.col("y") == "y")


OPTIONS = {
    "respiratory": (respiratory, "outcome ~ treat + baseline + age", "binomial"),
    "bacteria": (bacteria, "y ~ trt + week", "binomial"),
    "ohio": (lambda: ohio().with_columns(site=pl.col("id") % 12), "resp ~ age + smoke", "binomial"),
    "leaving": (
        lambda: ohio().filter(pl.col("age") + 2 <= 3 - pl.col("id") % 5 % 4),
        "resp ~ age + smoke",
        "binomial",
    ),
    "epil": (lambda: epil().with_columns(site=pl.col("id") % 9), "y ~ trt + period", "poisson"),
    "dietox": (
        lambda: MODELS["dietox"][0]().with_columns(site="Litter"),
        "Weight ~ Time + Cu",
        "gaussian",
    ),
}


@pytest.mark.parametrize("case", [key for key in reference("gee_options") if key.count(" ") == 2])
def test_other_links_equal_geepacks_without_starting_values(case):
    (name, link, corr), expected = case.split(), reference("gee_options")[case]
    load, formula, family = OPTIONS[name]
    fit = load().recur.gee(formula, family=family, link=link, corr=corr)
    assert_allclose(fit.tidy()["estimate"], expected["estimate"], rtol=1e-6)
    assert_allclose(fit.vcov(), expected["vcov"], rtol=1e-6)


@pytest.mark.parametrize("name", ["respiratory", "leaving"])
def test_unstructured_fits_equal_geepacks(name):
    (load, formula, _), expected = OPTIONS[name], reference("gee_options")[f"{name} unstructured"]
    fit = load().reverse().recur.gee(formula, corr="unstructured", block_rows=300)
    assert_allclose(fit.tidy()["estimate"], expected["estimate"], rtol=1e-6)
    assert_allclose(fit.vcov(), expected["vcov"], rtol=1e-6)
    assert_allclose(fit.correlation[np.triu_indices(4, 1)], expected["correlation"], rtol=1e-6)
    assert "Working correlation" in repr(fit)


@pytest.mark.parametrize("block_rows", [None, 60])
@pytest.mark.parametrize("name", ["ohio", "epil", "dietox"])
def test_errors_by_cluster_equal_sandwichs_clubsandwichs_and_geepacks(name, block_rows):
    (load, formula, family), expected = OPTIONS[name], reference("gee_options")[f"{name} clusters"]
    panel = pr.Panel(load(), cluster="site", block_rows=block_rows)
    fit = panel.gee(formula, family=family)
    assert_allclose(fit.vcov(), expected["robust"], rtol=1e-6)
    shrink = 1 - 1 / fit.n_clusters
    assert_allclose(fit.vcov("jackknife") / shrink, expected["cr3"], rtol=1e-6)
    options = {"family": family, "corr": "exchangeable"}
    assert_allclose(panel.gee(formula, **options).vcov(), expected["exchangeable"], rtol=1e-6)
    fit = load().recur.gee(formula, **options)
    assert_allclose(fit.vcov("jackknife") / (1 - 1 / fit.n_subjects), expected["j1s"], rtol=1e-6)
