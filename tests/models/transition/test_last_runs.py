"""Without a status, a last run is either dropout or missed visits."""

import math
from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import transition as by_hand
from tests.by_hand.differences import assert_errors

OFTEN = {"miss": {"Intercept": -1.5}, "dropout": {"Intercept": -2.0}}


def readings(rows):
    """A subject's rows to the end, as missed visits and, if the last is unobserved, as dropout."""
    missed = [row | {"status": "missed" if row["y"] is None else "observed"} for row in rows]
    n_seen = max(index for index, row in enumerate(rows) if row["y"] is not None) + 1
    return [missed, *([*missed[:n_seen], row | {"status": "dropout"}] for row in rows[n_seen:][:1])]


def chances(effects, rows):
    return [sum(p for _, p in by_hand.completions(effects, each)) for each in readings(rows)]


@pytest.fixture(scope="module")
def short():
    return pr.simulate.transitions(240, 5, seed=3, effects=OFTEN).with_columns(
        site=pl.col("id") % 8
    )


@pytest.mark.parametrize("order", [1, 2])
def test_the_likelihood_and_posteriors_equal_enumeration(short, order):
    fit = short.drop_nulls("y").recur.transition("y ~ x", missing="~ treated", order=order, eta=0.7)
    effects = by_hand.effects_of(fit.tidy(), fit.tidy()["estimate"])
    subjects = [own.to_dicts() for own in short.partition_by("id")]
    each = [chances(effects, rows) for rows in subjects]
    assert fit.loglik == pytest.approx(sum(math.log(sum(both)) for both in each), rel=1e-12)
    dropouts = [both[1] / sum(both) for both in each if len(both) == 2]
    assert_allclose(fit.last_runs()["probability"], dropouts, rtol=1e-9)
    assert f"about {sum(dropouts):.0f} of {len(dropouts)}" in repr(fit)

    expected = []
    for rows, both in zip(subjects, each, strict=True):
        given = [by_hand.posterior(effects, reading) for reading in readings(rows)]
        expected += list(np.average([p[: len(given[-1])] for p in given], 0, both))
    assert_allclose(fit.posterior()["probability"], expected, rtol=1e-9)


def test_errors_of_each_kind_equal_differences_of_the_enumerated_likelihood(short):
    panel = pr.Panel(short.lazy(), cluster="site", block_rows=100)
    fit = panel.transition("y ~ treated", missing="~ 1", eta={"dropout": 0.7, "return": -0.5})
    labels = fit.tidy()
    series = short.group_by("id", "site", "treated").agg(pl.col("y").sort_by("time"))
    counts = series.group_by("treated", "y").agg("site").rows()

    def logliks(point):
        effects, totals = by_hand.effects_of(labels, point), np.zeros(8)
        for treated, ys, sites in counts:
            rows = [{"treated": treated, "y": y} for y in ys]
            np.add.at(totals, sites, math.log(sum(chances(effects, rows))))
        return totals

    assert_errors(fit, logliks)
    assert fit.tidy().equals(fit.tidy("robust"))


def test_it_recovers_the_intercepts_that_counting_every_run_as_dropout_misses():
    visits = pr.simulate.transitions(4000, 8, seed=1)
    for last_run, is_near in [("either", True), ("dropout", False)]:
        fit = visits.recur.transition("y ~ treated + x", last_run=last_run)
        assert (fit.wald_at({"dropout/Intercept": -4})["p_value"].item() > 0.01) == is_near
        assert any("do not read" in caution for caution in fit.cautions) != is_near


def test_no_dropout_at_all_is_a_result():
    # Last runs are rarer than the gaps before them would have it.
    visits = pr.simulate.transitions(300, 8, effects={"dropout": {"Intercept": -math.inf}})
    visits = visits.with_columns(
        y=pl.when(pl.col("time") == 8, pl.col("id") % 2 == 0).then("true_y").otherwise("y")
    )
    fit = visits.recur.transition("y ~ x", missing="~ 1", eta=0)
    stated = visits.with_columns(status=pl.when(pl.col("y").is_null()).then(pl.lit("missed")))
    missed = stated.recur.transition("y ~ x", missing="~ 1", eta=0, status="status")
    assert_allclose(
        fit.tidy().filter(pl.col("model") != "dropout")[:, 2:4].fill_null(0),
        missed.tidy()[:, 2:4].fill_null(0),
        atol=1e-5,
    )
    assert "the probability of dropout is estimated as 0" in repr(fit)


def test_a_run_far_longer_than_any_gap_is_dropout_to_the_last_digit(monkeypatch):
    visits = pr.simulate.transitions(60, 90, effects={"return": {"Intercept": 1.5}})
    cut = visits.recur.transition("y ~ 1", eta=0)
    monkeypatch.setattr("polars_recur.models.transition.reading._reach", lambda _: 1000)
    whole = visits.recur.transition("y ~ 1", eta=0)
    n_cut, n_whole = (fit._problem.chains.sum(lambda c: len(c._unit)) for fit in (cut, whole))
    assert n_cut < n_whole
    assert cut.loglik == pytest.approx(whole.loglik, rel=1e-13)


@pytest.mark.parametrize("year", [2201, 1921])
@pytest.mark.parametrize("options", [{}, {"status": "status"}])
def test_a_stray_date_is_named_and_left_out(visits, year, options):
    dated = visits.with_columns(time=date(2021, 3, 1) + pl.duration(days="time"))
    stray = dated.filter(id=7, time=date(2021, 3, 2)).with_columns(time=date(year, 3, 2))
    with pytest.warns(pr.RecurWarning) as caught:
        fit = pl.concat([dated, stray]).recur.transition("y ~ x", eta=0, **options)
    assert fit.cautions == [str(each.message) for each in caught]
    assert f"{year}-03-02 for subject 7" in fit.cautions[0]
    assert "1 visit at a stray time" in repr(fit)
    assert fit.loglik == pytest.approx(dated.recur.transition("y ~ x", eta=0, **options).loglik)


def test_a_gap_past_the_limit_is_refused(visits):
    late = visits.filter(pl.col("id") <= 30).with_columns(pl.col("time") + 12_000)
    with pytest.raises(
        pr.DataError, match=r"10,000 visits in a row at most, but subject \d+ after"
    ):
        pl.concat([visits, late]).recur.transition("y ~ x")


def test_a_stray_duration_is_left_out_too(visits):
    table = pl.concat([visits, visits.head(1).with_columns(pl.col("time") + 9000)])
    with pytest.warns(pr.RecurWarning) as caught:
        table.with_columns(time=pl.duration(days="time")).recur.transition("y ~ 1", eta=0)
    assert "leaves out 1 observed row far outside the others' times, 1d to 12d" in str(
        caught[-1].message
    )
