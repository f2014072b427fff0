"""Constant terms, paths, bands, supremum tests and elimination."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import polars_recur as pr
from polars_recur.solvers.additive.multiplier import signs
from tests.by_hand import daily as by_hand
from tests.models.daily.shapes import assert_same, wide


@pytest.mark.parametrize("weights", [None, "w"])
def test_const_equals_one_least_squares_fit_with_day_interactions(weights):
    table = by_hand.diary().with_columns(x=pl.col("x") + 50)
    day = np.eye(12)[table["time"].to_numpy() - 1]
    x = np.column_stack([day, day * table["a"].to_numpy()[:, None], table["x"], table["r"]])
    y, w = table["y"].to_numpy(), table[weights].to_numpy() if weights else np.ones(len(table))
    gain = np.linalg.pinv(x * np.sqrt(w)[:, None]) * np.sqrt(w)
    chance, subject = x @ gain @ y, np.eye(40)[table["id"].to_numpy()]
    by_day = np.stack([gain[:12], gain[12:24], gain[[24] * 12], gain[[25] * 12]], axis=1)
    summed = by_day.cumsum(0)

    fit = table.recur.additive("y ~ a + const(x, r)", weights=weights)
    assert_allclose(wide(fit.increments(), "estimate"), by_day @ y, atol=1e-10)
    assert_allclose(fit.residuals()["fitted"], chance, atol=1e-10)
    variances = {
        "robust": lambda k: ((k * (y - chance) @ subject) ** 2).sum(-1),
        "model": lambda k: k**2 @ (chance * (1 - chance)),
    }
    weight = np.ones((12, 4))
    weight[:, :2] = [
        1 / np.diag(np.linalg.inv((d.x.T * d.w) @ d.x))
        for d in by_hand.days(table, ["a"], (), weights)
    ]
    tested = (weight[..., None] * by_day).sum(0)
    for se, variance in variances.items():
        assert_allclose(wide(fit.cumulative(se), "std_error") ** 2, variance(summed), rtol=1e-8)
        assert_allclose(
            fit.test_effects(se)["statistic"], tested @ y / np.sqrt(variance(tested)), rtol=1e-8
        )
        assert_allclose(fit.constants(se)["estimate"], gain[24:] @ y)
        assert_allclose(fit.constants(se)["std_error"] ** 2, variance(gain[24:]))


def test_dynamic_terms_leave_const_and_fixed_terms_unchanged():
    panel = pr.Panel(by_hand.diary())
    both = panel.additive("y ~ a + const(x) + dynamic(r)").tidy()
    assert_same(both[:3], panel.additive("y ~ a + const(x)").tidy())
    assert_allclose(both["estimate"][3], panel.additive("y ~ a + x + r").tidy()["estimate"][3])


def test_a_const_term_needs_no_single_day_but_needs_some():
    table = by_hand.diary().with_columns(
        z=pl.col("x") * (pl.col("time") == 4), t=pl.col("time") / 3
    )
    fit = table.recur.additive("y ~ const(z)")
    (day,) = by_hand.days(table, ["z"])
    assert fit.skipped.is_empty()
    assert_allclose(fit.constants()["estimate"], (day.gain() @ day.y)[1])
    with pytest.raises(pr.FitError, match="`t` is the same for everyone"):
        table.recur.additive("y ~ const(t)")


def test_paths_are_the_fits_without_and_with_the_raw_dynamic_terms():
    table = by_hand.diary()
    total, direct = (
        by_hand.additive(list(by_hand.days(table, fixed, (), "w")), 40)[0]
        for fixed in (["a", "x"], ["a", "x", "r", "s"])
    )
    fit = pr.Panel(table, block_rows=150).additive("y ~ a + x + dynamic(r, s)", weights="w")
    assert fit.paths()["term"].unique(maintain_order=True).to_list() == ["Intercept", "a", "x"]
    for effect, (of_total, of_direct) in {
        "total": (1, 0),
        "direct": (0, 1),
        "indirect": (1, -1),
    }.items():
        ours = fit.paths().filter(effect=effect)
        estimate, influence = (
            of_total * total[key] + of_direct * direct[key][..., :3]
            for key in ("estimate", "influence")
        )
        assert_allclose(wide(ours, "estimate"), estimate, atol=1e-12)
        assert_allclose(wide(ours, "std_error") ** 2, (influence**2).sum(1), rtol=1e-8)
    with pytest.raises(pr.RecurError, match="needs a formula with `dynamic"):
        table.recur.additive("y ~ a").paths()


def test_bands_and_supremum_tests_equal_a_plain_bootstrap():
    table = by_hand.diary()
    curves, _ = by_hand.additive(list(by_hand.days(table, ["a"], [["r"]])), 40)
    draws = np.einsum("tsj,sb->btj", curves["influence"], signs(np.arange(40), 200, seed=3))
    largest = curves["robust"].max(0)
    unit, line = (largest + curves["robust"]) / np.sqrt(largest), np.arange(1, 13)[:, None] / 12
    measures = {
        "no effect": lambda b: np.abs(b / unit).max(-2),
        "constant effect": lambda b: np.abs(b - line * b[..., -1:, :]).max(-2),
    }
    fit = table.recur.additive("y ~ a + dynamic(r)")
    for hypothesis, measure in measures.items():
        ours = fit.test_supremum(draws=200, seed=3).filter(hypothesis=hypothesis)
        observed = measure(curves["estimate"])
        assert_allclose(ours["statistic"], observed)
        assert_allclose(ours["p_value"], (1 + (measure(draws) >= observed).sum(0)) / 201)
    margin = unit * np.quantile(measures["no effect"](draws), 0.9, axis=0)
    bands = fit.bands(level=0.9, draws=200, seed=3)
    assert_allclose(wide(bands, "conf_high"), curves["estimate"] + margin)
    assert (bands["conf_high"] >= fit.cumulative(level=0.9)["conf_high"]).all()


def test_draws_depend_on_the_seed_alone():
    table, formula = by_hand.diary(), "y ~ a + const(x)"
    expected = table.recur.additive(formula).bands(seed=1)
    other = table.reverse().with_columns(id=pl.format("p{}", "id")).lazy()
    assert_same(other.recur.additive(formula, block_rows=40).bands(seed=1), expected)
    assert not table.recur.additive(formula).bands(seed=2).equals(expected)


def test_a_const_terms_band_is_its_pointwise_interval():
    fit = by_hand.diary(300).recur.additive("y ~ a + const(x)")
    last = fit.bands("x", draws=4000).row(-1, named=True)
    assert last["conf_high"] - last["estimate"] == pytest.approx(
        1.96 * fit.tidy()["std_error"][2], rel=0.05
    )
    assert fit.test_supremum("x")["p_value"].is_null().to_list() == [False, True]


def test_the_supremum_finds_an_effect_that_changes_sign():
    table = by_hand.diary(300, 20)
    flipped = table.with_columns(
        a=pl.when(pl.col("time") > 10).then(1 - pl.col("a")).otherwise("a")
    )
    fit = flipped.recur.additive("y ~ a")
    assert fit.test_effects()["p_value"][1] > 0.05
    assert fit.test_supremum("a")["p_value"].max() < 0.01


def test_elimination_drops_a_categorical_term_whole():
    table = by_hand.diary(200).with_columns(v=pl.col("g") == "v", u=pl.col("g") == "w")
    _, tests = by_hand.additive(list(by_hand.days(table, ["a", "v", "u"])), 200)
    statistic = tests["u"][2:] @ np.linalg.solve(tests["covariance"][2:, 2:], tests["u"][2:])
    result = table.recur.additive("y ~ a + g").eliminate(alpha=0.001)
    assert result.path.rows() == [
        (1, "g", pytest.approx(statistic), 2, pytest.approx(chi2.sf(statistic, 2)))
    ]
    assert result.formula == "y ~ a"
    assert_same(result.fit.tidy(), table.recur.additive("y ~ a").tidy())


def test_elimination_keeps_its_rows_and_drops_an_interaction_first():
    table = by_hand.diary(200).with_columns(s=pl.when(pl.col("id") > 9).then("s"))
    fit = table.recur.additive("y ~ a + x * s + dynamic(r)")
    result = fit.eliminate(alpha=0, keep="a")
    order = result.path["term"].to_list()
    assert order.index("x:s") < min(order.index("x"), order.index("s"))
    assert (result.formula, result.fit.n_rows) == ("y ~ a", fit.n_rows)
    assert result.fit.residuals()["fitted"].count() == fit.n_rows
