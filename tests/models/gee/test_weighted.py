import pickle
import warnings

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from polars_recur.engine.stores import MemoryStore
from tests.by_hand import dropout as by_hand

TABLE = by_hand.ragged(80)
WEIGHTS, SCORES, _ = by_hand.dropout(TABLE, lambda row: [1, row["y"]], end=5)
PANEL = pr.Panel(TABLE).ipw("y", "~ y")
FORMULA = "y ~ x + I(time**2)"
CORRELATIONS = ["independence", "exchangeable", "ar1", "unstructured"]
VISITS = by_hand.planned_visits(TABLE, WEIGHTS, end=5)


def assert_same(fit, other):
    assert_allclose(fit.tidy()["estimate"], other.tidy()["estimate"], rtol=1e-7)
    assert_allclose(fit.vcov(), other.vcov(), rtol=1e-7)


@pytest.mark.parametrize("corr", CORRELATIONS)
def test_weighted_fits_equal_full_matrices_over_all_planned_visits(corr):
    own = PANEL.gee(FORMULA, corr=corr, weights="ipw")
    given = PANEL.collect().recur.gee(FORMULA, corr=corr, weights="ipw")
    for fit, scores in ((own, SCORES), (given, None)):
        beta, covariance, alpha = by_hand.gee(VISITS, corr, scores)
        assert_allclose(fit.tidy()["estimate"], beta, rtol=1e-6)
        assert_allclose(fit.vcov(), covariance, rtol=1e-6)
        assert fit.correlation == pytest.approx(alpha, abs=1e-7)
    assert (own.corrected, given.corrected) == (True, False)
    assert "corrected for the estimated weights" in repr(own)


def test_subjects_filtered_out_still_count_in_the_correction():
    kept = [rows[0]["arm"] != "a" for rows in by_hand.subjects(TABLE)]
    visits = [(t, x, y, w * keep) for (t, x, y, w), keep in zip(VISITS, kept, strict=True)]
    fit = PANEL.filter(pl.col("arm") != "a").gee(FORMULA, corr="exchangeable", weights="ipw")
    assert_allclose(fit.vcov(), by_hand.gee(visits, "exchangeable", SCORES)[1], rtol=1e-6)


@pytest.mark.parametrize(
    ("panel", "reason"),
    [
        (PANEL.with_columns(pl.col("ipw").clip(1, 2)), "not straight from"),
        (PANEL.with_columns(pl.selectors.float() * 2), "not straight from"),
        (pr.Panel(TABLE).ipw("y", "~ y", truncate=0.9), "truncated"),
        (pr.Panel(TABLE).ipw("y", "~ y", model="additive"), "additive"),
        (pr.Panel(TABLE).ipw("y", "~ (y + x + time) * arm"), "12 parameters need 10 subjects each"),
    ],
)
def test_the_correction_is_left_out_where_it_would_be_wrong(panel, reason):
    fit = panel.gee(FORMULA, weights="ipw")
    assert reason in repr(fit)
    assert_same(fit, panel.collect().recur.gee(FORMULA, weights="ipw"))


@pytest.mark.parametrize("corr", CORRELATIONS[:3])
def test_null_rows_order_and_blocks_on_disk_change_nothing(corr):
    def fit(panel):
        return panel.ipw("y", "~ y", missed="~ y").gee("y ~ x + arm", corr=corr, weights="ipw")

    nulls = TABLE.recur.grid("y").sample(fraction=1, shuffle=True, seed=0)
    never_seen = pl.DataFrame({"id": range(100, 160), "time": 0})
    nulls = pl.concat([nulls, never_seen], how="diagonal_relaxed")
    expected = fit(pr.Panel(TABLE))
    for panel in (pr.Panel(nulls.lazy(), block_rows=90), pr.Panel(nulls.sort("id"), block_rows=50)):
        ours = fit(panel)
        assert_same(ours, expected)
        assert_allclose(ours.influence(), expected.influence(), rtol=1e-6)


@pytest.mark.parametrize("factor", [1e-12, 1e9])
def test_the_units_of_the_weights_change_nothing(factor):
    table = PANEL.collect().with_columns(w=pl.col("ipw") * factor)
    assert_same(*(table.recur.gee(FORMULA, corr="ar1", weights=w) for w in ("ipw", "w")))


def test_times_at_which_nobody_is_seen_are_not_planned_visits():
    def fit(table):
        panel = pr.Panel(table).ipw("y", "~ y", missed="~ missed_run")
        return panel.gee("y ~ C(time)", corr="exchangeable", weights="ipw")

    assert_same(fit(TABLE.with_columns(pl.col("time") ** 2)), fit(TABLE))


def test_a_column_computed_from_time_is_not_carried_forward_in_silence():
    square = pl.col("time") ** 2
    options = {"corr": "exchangeable", "weights": "ipw"}
    with pytest.warns(pr.RecurWarning, match=r"`square` changes within.*I\(time \*\* 2\)"):
        PANEL.with_columns(square=square).gee("y ~ x + square", **options)
    on_grid = PANEL.grid("y").with_columns(square=square).gee("y ~ x + square", **options)
    assert_same(on_grid, PANEL.gee(FORMULA, **options))


@pytest.mark.parametrize("corr", ["independence", "exchangeable"])
def test_cook_statistics_equal_deleting_each_subject(corr):
    fit = PANEL.gee(FORMULA, corr=corr, weights="ipw")
    beta, covariance, alpha = by_hand.gee(VISITS, corr, SCORES)
    scores, breads = by_hand.terms(VISITS, corr, beta, alpha)
    steps = np.linalg.solve(breads.sum(0) - breads, scores[..., None])[..., 0]
    precision = np.linalg.inv(covariance)
    one_step = fit.influence().sort("id")
    assert_allclose(one_step["cook"], np.vecdot(steps @ precision, steps), rtol=1e-5)
    for subject, _, cook in fit.influence(iterate=True, top=2).rows():
        index = one_step["id"].index_of(subject)
        change = by_hand.gee(VISITS[:index] + VISITS[index + 1 :], corr)[0] - beta
        assert cook == pytest.approx(change @ precision @ change, rel=1e-5)


def test_when_nobody_drops_out_weights_change_nothing():
    panel = pr.Panel(pr.simulate.trial(dropout="none")).ipw("y", "~ y")
    assert_same(*(panel.gee("y ~ treated", corr="ar1", weights=w) for w in ("ipw", None)))


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (PANEL, {"cases": "complete"}, "wrong for complete cases"),
        (PANEL, {"end": 3}, "their own `end`"),
        (pr.Panel(TABLE).ipw("y", "~ y", entry="~ x"), {"corr": "ar1"}, "before entry"),
    ],
)
def test_options_that_contradict_the_weights_are_refused(panel, options, message):
    with pytest.raises(pr.RecurError, match=message):
        panel.gee(FORMULA, weights="ipw", **options)


def test_the_work_can_be_sent_to_other_processes(monkeypatch):
    def fits():
        panel = pr.Panel(
            TABLE.with_columns(site=pl.col("id") // 15), cluster="site", block_rows=150
        )
        panel = panel.grid("y").ipw("y", "~ y", truncate=1, missed="~ y")
        augmented = panel.gee("y ~ x", weights="ipw", augment="~ y", link="probit")
        weighted = panel.gee(FORMULA, corr="ar1", weights="ipw", offset="x")
        return [
            weighted.influence(top=1, iterate=True),
            weighted.residuals(),
            augmented.standardize("x", [0, 1], se="jackknife"),
            panel.weighting().tidy("jackknife"),
            panel.gee("y ~ x", cases="complete").tidy(),
        ]

    def sent(value):
        return pickle.loads(pickle.dumps(value))

    def each(store, function):
        return (sent(sent(function)(sent(item))) for item in store.items)

    expected = fits()
    monkeypatch.setattr(MemoryStore, "each", each)
    assert all(map(pl.DataFrame.equals, fits(), expected))


def test_the_correction_with_a_term_for_each_of_many_times():
    subject, time = np.indices((600, 50))
    last = subject % 50
    seen, y = time <= last, np.sin(subject + time) + last / 50
    table = pl.DataFrame({"id": subject[seen], "time": time[seen], "y": y[seen]})
    with pytest.warns(pr.RecurWarning, match="largest weight is 50.0"):
        fit = pr.Panel(table).ipw("y", "~ C(time)").gee("y ~ 1", family="gaussian", weights="ipw")
    weight = seen * 600 / seen.sum(0)
    score = (weight * (y - np.average(y, weights=weight))).sum(1)
    dropout_scores = (seen * ((time == last) - 1 / (50 - time)))[:, :-1]
    rest = score - dropout_scores @ np.linalg.lstsq(dropout_scores, score)[0]
    assert fit.vcov().item() == pytest.approx(rest @ rest / weight.sum() ** 2, rel=1e-7)


@pytest.mark.parametrize("corr", ["exchangeable", "ar1"])
def test_the_steps_before_a_stray_time_cost_nothing(corr):
    """A row for each of them would be refused as too many."""

    def fit(stray):
        table = TABLE.with_columns(time=TABLE["time"].clone().scatter(len(TABLE) - 1, stray))
        panel = pr.Panel(table).ipw("y", "~ y", missed="~ y")
        with warnings.catch_warnings(action="ignore", category=pr.RecurWarning):
            return panel.gee("y ~ x", corr=corr, weights="ipw")

    assert_same(fit(10**8), fit(100))
