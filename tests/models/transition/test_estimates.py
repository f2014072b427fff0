"""The numbers, against R and against enumeration."""

import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import transition as by_hand
from tests.data import real, reference, shared


@pytest.mark.parametrize("order", [1, 2, 3])
def test_with_nothing_missing_it_is_glm(order):
    fit = real("geepack", "ohio").recur.transition("resp ~ smoke + age", time="age", order=order)
    expected, tidy = reference("transition")["ohio"][order - 1], fit.tidy()
    lags = [f"resp_lag{k + 1}" for k in range(order)]
    assert tidy["term"].to_list() == ["Intercept", "smoke", "age", *lags]
    assert_allclose(tidy["estimate"], expected["estimate"], atol=1e-7)
    assert_allclose(tidy["std_error"], expected["std_error"], rtol=1e-6)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-8)
    assert (fit.converged, fit.n_subjects, fit.n_rows) == (True, 537, 2148)
    assert fit.posterior().is_empty()
    assert "Not modelled, as it never or always happens: miss, dropout, return" in repr(fit)


@pytest.fixture(scope="module")
def bacteria():
    return real("MASS", "bacteria").select(
        id="ID", time=pl.col("week").rank("dense"), y=pl.col("y") == "y", drug=pl.col("ap") == "a"
    )


def test_ignorable_missingness_is_multinom_and_glm(bacteria):
    tidy = bacteria.recur.transition("y ~ drug", eta=0, last_run="dropout").tidy()
    moves = tidy.filter(pl.col("model") != "event", pl.col("term") != "y")
    expected = reference("transition")["bacteria"]
    assert_allclose(moves["estimate"], expected["estimate"], atol=1e-6)
    assert_allclose(moves["std_error"], expected["std_error"], rtol=1e-6)


def test_the_fit_is_the_maximum_of_the_enumerated_likelihood_with_its_curvature():
    effects = {"miss": {"Intercept": -1.5}, "dropout": {"Intercept": -2.5}}
    visits = pr.simulate.transitions(300, 5, seed=3, effects=effects)
    visits = visits.with_columns(x=pl.col("x") * 3 + pl.col("time") + 10)
    fit = visits.recur.transition("y ~ x", missing="~ treated", status="status", order=2)
    subjects, tidy = by_hand.subjects_of(visits), fit.tidy()

    def loglik(shift):
        values = tidy["estimate"].to_numpy() + shift
        return by_hand.loglik(by_hand.effects_of(tidy, values), subjects)

    top = loglik(0)
    assert fit.loglik == pytest.approx(top, rel=1e-12)
    # A step of h standard errors in any direction loses h² / 2, on both sides.
    h, root = 0.002, np.linalg.cholesky(fit.vcov())
    for direction in np.random.default_rng(0).normal(size=(5, len(root))):
        step = h * root @ direction / np.linalg.norm(direction)
        up, down = loglik(step), loglik(-step)
        assert up - down == pytest.approx(0, abs=1e-8)
        assert 2 * top - up - down == pytest.approx(h**2, rel=1e-4)

    found = by_hand.effects_of(tidy, tidy["estimate"])
    expected = [chance for rows in subjects for chance in by_hand.posterior(found, rows)]
    assert_allclose(fit.posterior()["probability"], expected, rtol=1e-9)


def test_a_fit_across_a_gap_of_300_days(visits):
    y = [1, *[None] * 300, 1]
    status = ["observed", *["missed"] * 300, "observed"]
    long = pl.DataFrame({"id": 0, "time": range(1, 303), "y": y, "status": status})
    table = pl.concat([visits.select(long.columns), long], how="vertical_relaxed")
    fit = table.recur.transition(
        "y ~ 1", status="status", eta={"miss": 1, "dropout": 1, "return": 0}
    )
    effects = by_hand.effects_of(fit.tidy(), fit.tidy()["estimate"])
    chances = (by_hand.long_likelihood(effects, rows, 1) for rows in by_hand.subjects_of(table))
    assert "at most 300 in a row" in repr(fit)
    assert fit.loglik == pytest.approx(float(sum(c.ln() for c in chances)), rel=1e-12)

    # Far from both ends, the chance is that of the chain's stationary distribution.
    low, rise = effects["event"].values()
    onset, recovery = 1 / (1 + math.exp(-low)), 1 / (1 + math.exp(low + rise))
    middle = fit.posterior().filter(id=0, time=150)["probability"].item()
    assert middle == pytest.approx(onset / (onset + recovery), rel=1e-9)


def test_it_recovers_simulated_effects_that_an_ignorable_fit_misses():
    effects = {"miss": {"Intercept": -2, "y": 2}, "event": {"y_lag2": 0.5}}
    visits = pr.simulate.transitions(2000, 15, seed=4, effects=effects)
    options = {"status": "status", "order": 2}
    tidy = visits.recur.transition("y ~ treated + x", **options).tidy()
    truth = [-1.5, -0.5, 0.4, 2.5, 0.5, -2, 0.3, 0, 2, -4, 0, 0.2, 0.7, 0.3, 0, -0.2, -0.5]
    assert (np.abs(tidy["estimate"].to_numpy() - truth) < 3.5 * tidy["std_error"].to_numpy()).all()
    naive = visits.recur.transition("y ~ treated + x", eta=0, **options).tidy().row(0, named=True)
    assert naive["estimate"] + 8 * naive["std_error"] < -1.5


def test_urine_screens_of_ctn0027():
    screens = shared("ctn0027_weekly_uds.csv").with_columns(
        positive=pl.col("uds").replace_strict({"+": 1, "*": 1, "-": 0, "o": None}),
        last=pl.col("week").max().over("who"),
    )
    fit = screens.recur.transition("positive ~ treatment + week", id="who", time="week", end="last")
    assert fit.converged
    assert fit.tidy().null_count().sum_horizontal().item() == 0
    left = screens.filter(pl.col("positive").is_not_null()).group_by("who").last()
    n_dropouts = left.filter(pl.col("week") < pl.col("last")).height
    assert fit.posterior().filter(status="dropout").height == n_dropouts


def test_unidentified_eta_is_null_and_says_so(bacteria):
    with pytest.warns(pr.RecurWarning, match="do not identify.*miss/y"):
        fit = bacteria.recur.transition("y ~ drug + time", missing="~ 1", last_run="dropout")
    assert fit.tidy().filter(model="miss", term="y")["estimate"].item() is None
    assert fit.tidy().filter(model="event")["std_error"].null_count() == 0
    assert fit.wald("y")["p_value"].item() is None
    assert "CAUTION" in repr(fit)


def test_a_ridge_is_not_identified():
    # Two visits from one starting state show two shares, too few for three parameters.
    visits = pl.DataFrame({"id": range(90), "first": 0, "second": [0, 1, None] * 30})
    table = visits.unpivot(index="id", value_name="y").with_columns(
        time=(pl.col("variable") == "second").cast(pl.Int8)
    )
    with pytest.warns(pr.RecurWarning, match="do not identify"):
        fit = table.recur.transition("y ~ 1")
    assert fit.tidy()["estimate"].null_count() == 4
    assert fit.loglik == pytest.approx(90 * math.log(1 / 3))


def test_a_weak_eta_says_so():
    # Dropout depends on the lag only through y. The lag hardly predicts y, so η is hardly seen.
    cells = {(0, 0): 50, (0, 1): 40, (0, None): 10, (1, 0): 40, (1, 1): 50, (1, None): 10}
    series = [pair for pair, count in cells.items() for _ in range(count)]
    rows = [(id, time, y) for id, pair in enumerate(series) for time, y in enumerate(pair)]
    with pytest.warns(pr.RecurWarning, match="weakly identified.*'dropout/y'"):
        fit = pl.DataFrame(rows, ["id", "time", "y"], orient="row").recur.transition("y ~ 1")
    assert fit.tidy()["estimate"][-1] == pytest.approx(0, abs=1e-6)
    assert "CAUTION" in repr(fit)


def test_separation_spoils_only_its_own_term(visits):
    stays = (pl.col("id") % 5 == 0) & (pl.col("status") != "dropout").all().over("id")
    with pytest.warns(pr.RecurWarning, match="identify 'dropout/stays':"):
        fit = visits.with_columns(stays=stays).recur.transition("y ~ stays", status="status")
    assert fit.converged
    assert fit.tidy().filter(pl.col("std_error").is_null()).select("model", "term").rows() == [
        ("dropout", "stays")
    ]


def test_an_aliased_term_is_left_out(visits, fit):
    table = visits.with_columns(twice=2 * pl.col("x") + 1)
    with pytest.warns(pr.RecurWarning, match="'twice', 'miss/twice'.*left out"):
        tidy = table.recur.transition("y ~ treated + x + twice", status="status").tidy()
    assert tidy.filter(term="twice")["estimate"].null_count() == 4
    assert_allclose(tidy.drop_nulls()[:, 2:4], fit.tidy()[:, 2:4], atol=1e-6)


def test_a_fit_that_stops_early_says_so(visits):
    with pytest.warns(pr.RecurWarning, match="did not converge"):
        fit = visits.recur.transition("y ~ x", status="status", max_iterations=1)
    assert not fit.converged
    assert "CAUTION: the fit did not converge" in repr(fit)
    assert fit.tidy()["std_error"].is_null().all()
    assert fit.test_eta()["p_value"].item() is None
    with pytest.raises(pr.FitError, match="cannot be bootstrapped"):
        fit.bootstrap()
    with pytest.warns(pr.RecurWarning, match="did not converge at η = 2"):
        assert fit.sensitivity([2])["estimate"].is_null().all()
