"""Against geepack, and against SAS's PROC GEE."""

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
