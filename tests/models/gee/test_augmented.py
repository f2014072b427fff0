from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_recur as pr
from benchmarks.gee_coverage import two_models
from polars_recur.solvers.gee import augmentation
from tests.by_hand import dropout as by_hand

TABLE = by_hand.ragged(90, 4, seed=1)
PANEL = pr.Panel(TABLE).ipw("y", "~ y", missed="~ y")
OPTIONS = {"weights": "ipw", "augment": "~ y + x"}


def state(row):
    return np.array([1, row["y"], row["x"]])


def augmented_scores(people, beta, counts):
    """Each subject's score in `y ~ x`, when subjects count so much in the outcome model."""
    slopes = {}
    for time in (1, 2, 3):
        pairs = [
            (np.sqrt(count) * state(a), np.sqrt(count) * state(b))
            for rows, count in zip(people, counts, strict=True)
            for a, b in pairwise(rows)
            if (a["time"], b["time"]) == (time - 1, time)
        ]
        slopes[time] = np.linalg.lstsq(*map(np.array, zip(*pairs, strict=True)))[0]

    def forecast(row, time):
        x = state(row)
        for later in range(row["time"] + 1, time + 1):
            x = x @ slopes[later]
        return x[1]

    scores = np.zeros((len(people), 2))
    for score, rows in zip(scores, people, strict=True):
        x = np.array([1, rows[0]["x"]])
        for time in range(rows[0]["time"], 4):
            y = forecast(rows[0], time)
            for before, row in pairwise(rows):
                if row["time"] <= time:
                    weight = row["ipw"] if row["time"] == time else row["staying"]
                    y += weight * (forecast(row, time) - forecast(before, time))
            score += x * (y - 1 / (1 + np.exp(-x @ beta)))
    return scores


def test_the_fit_solves_the_telescoping_equations_with_their_stacked_errors(monkeypatch):
    monkeypatch.setattr(augmentation, "_MOST_VALUES", 200)
    fit = PANEL.gee("y ~ x", **OPTIONS)
    people = by_hand.subjects(PANEL.ipw("y", "~ y", name="staying").collect())
    beta, ones, step = fit.tidy()["estimate"].to_numpy(), np.ones(len(people)), 1e-6

    def total(beta, counts):
        return augmented_scores(people, beta, counts).sum(0)

    at = total(beta, ones)
    assert_allclose(at, 0, atol=1e-6)
    bread = np.array([at - total(beta + step * e, ones) for e in np.eye(2)]).T / step
    through = np.array([total(beta, ones + step * e) - at for e in np.eye(len(ones))]) / step
    influence = np.linalg.solve(bread, (augmented_scores(people, beta, ones) + through).T)
    assert_allclose(fit.vcov(), influence @ influence.T, rtol=1e-5)


@pytest.mark.parametrize(
    ("dropout", "outcome", "is_right"),
    [("~ y + z", "~ 1", True), ("~ 1", "~ y + z + treated", True), ("~ 1", "~ treated", False)],
)
def test_either_model_is_enough(dropout, outcome, is_right):
    table, truth = two_models(30_000, seed=0)
    panel = pr.Panel(table).ipw("y", dropout)
    fit = panel.gee("y ~ treated * time", family="gaussian", weights="ipw", augment=outcome).tidy()
    distance = np.abs((fit["estimate"].to_numpy() - truth) / fit["std_error"].to_numpy()).max()
    assert distance < 3 if is_right else distance > 6


def test_without_dropout_it_is_the_plain_fit():
    panel = pr.Panel(pr.simulate.trial(dropout="none")).ipw("y", "~ y")
    options = {"corr": "ar1", "link": "log"}
    augmented = panel.gee("y ~ treated", weights="ipw", augment="~ y", **options)
    assert_frame_equal(augmented.tidy(), panel.gee("y ~ treated", **options).tidy())


def test_blocks_order_null_rows_scale_and_twins_change_nothing():
    def results(panel):
        panel = panel.ipw("y", "~ y", missed="~ y").filter(pl.col("arm") != "c")
        fit = panel.gee("y ~ arm", corr="exchangeable", **OPTIONS)
        return fit.tidy(), fit.tidy("jackknife"), fit.standardize("arm")

    twins = pl.concat([TABLE.recur.grid("y").with_columns(twin=number) for number in (1, 2)])
    twins = twins.with_columns(x=pl.col("x") * 1e4 + 1e7).sample(fraction=1, shuffle=True, seed=0)
    other = pr.Panel(twins.lazy(), id=["id", "twin"], cluster="id", block_rows=120)
    for ours, expected in zip(results(other), results(pr.Panel(TABLE)), strict=True):
        assert_frame_equal(ours, expected)


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (pr.Panel(TABLE), {"weights": None}, "needs the dropout model"),
        (pr.Panel(PANEL.collect()), {}, "needs the dropout model"),
        (pr.Panel(TABLE).ipw("y", "~ y"), {}, r'missed="~ C\(time\)"'),
        (pr.Panel(TABLE).ipw("y", "~ y", stabilize=True), {}, "remove `stabilize`"),
        (pr.Panel(TABLE).ipw("y", "~ y", missed="~ 1", end=2), {}, "seen after `end`"),
        (PANEL.filter(pl.col("time") > 0), {}, "all of a subject's observed rows"),
        (PANEL.lag("y"), {"augment": "~ y_lag1"}, "fill the nulls"),
        (PANEL, {"augment": "~ z"}, "no column `z`"),
    ],
)
def test_what_it_cannot_allow_for_is_refused(panel, options, message):
    with pytest.raises(pr.RecurError, match=message):
        panel.gee("y ~ x", **OPTIONS | options)


def test_a_forecast_with_nothing_to_go_on_is_reported():
    table = pr.simulate.trial(200).with_columns(rare=pl.col("id") <= 3)
    table = table.filter(~pl.col("rare") | (pl.col("time") == 0))
    with pytest.warns(pr.RecurWarning, match="at `time` 1 nobody who is seen"):
        pr.Panel(table).ipw("y", "~ y").gee("y ~ 1", weights="ipw", augment="~ y + rare")
