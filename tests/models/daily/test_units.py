"""Errors by cluster, and the jackknife, of both per-day models."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import polars_recur as pr
from polars_recur.solvers.additive.multiplier import signs
from polars_recur.solvers.daily import layout
from tests.by_hand import daily as by_hand
from tests.by_hand import units
from tests.data import real, reference
from tests.models.daily.shapes import assert_same, wide

KINDS = ("robust", "jackknife")
TABLE = units.sited(9, 90, 5)


@pytest.fixture(params=["whole", "blocks", "tiles", "disk"])
def panel(request, monkeypatch):
    """Clusters in one tile, shared between blocks, and cut between tiles."""
    if request.param == "tiles":
        monkeypatch.setattr(layout, "_TILE_VALUES", 0)
        monkeypatch.setattr(layout, "_LEAST_CELLS", 12)

    def make(table):
        source = table.reverse().lazy() if request.param == "disk" else table
        rows = {"blocks": 150, "disk": 90}.get(request.param)
        return pr.Panel(source, cluster="site", block_rows=rows)

    return make


def _curves(formula, table):
    fit = table.recur.additive(formula, weights="w", singular="drop")
    return wide(fit.cumulative(), "estimate")


def test_additive_errors_equal_one_regression_with_day_interactions(panel):
    x = np.column_stack([units.by_day(TABLE, ["a"]), TABLE["x"]])
    beta, _, kinds = units.influences(x, TABLE, logistic=False)
    increments = np.eye(11)[[[2 * day, 2 * day + 1, 10] for day in range(5)]]
    days = list(by_hand.days(TABLE, ["a"], (), "w"))
    precision = [[*1 / np.diag(np.linalg.inv((d.x.T * d.w) @ d.x)), 1] for d in days]
    tested = np.einsum("tj,tjk->jk", precision, increments)
    owned = np.einsum("tjk,k->jk", increments.any(0)[None], TABLE["w"].to_numpy() @ x)
    fit = panel(TABLE).additive("y ~ a + const(x)", weights="w")
    assert fit.n_clusters == 9
    for se, influence in kinds.items():
        variance = ((increments.cumsum(0) @ influence.T) ** 2).sum(-1)
        assert_allclose(wide(fit.cumulative(se), "std_error") ** 2, variance, rtol=1e-8)
        z = tested @ beta / np.linalg.norm(tested @ influence.T, axis=1)
        reference_law = stats.t(8) if se == "jackknife" else stats.norm()
        assert_allclose(fit.test_effects(se)["p_value"], 2 * reference_law.sf(abs(z)), rtol=1e-7)
        constant = fit.constants(se).row(0, named=True)
        margin = reference_law.ppf(0.975) * np.linalg.norm(influence[:, 10])
        assert constant["conf_high"] == pytest.approx(beta[10] + margin)

        events, changes, ours = owned @ beta, owned @ influence.T, fit.attribution(se)
        share = events / events.sum()
        of_share = (changes - np.outer(share, changes.sum(0))) / events.sum()
        assert_allclose(ours["events", "share"], np.column_stack([events, share]))
        assert_allclose(ours["std_error"], np.linalg.norm(changes, axis=1))
        assert_allclose(ours["share_std_error"], np.linalg.norm(of_share, axis=1))


@pytest.mark.parametrize("formula", ["y ~ a + x + dynamic(r)", "y ~ a + const(x) + dynamic(r)"])
def test_the_additive_jackknife_equals_refits(panel, formula):
    ours = panel(TABLE).additive(formula, weights="w").cumulative("jackknife")
    expected = units.leave_one_out(TABLE, partial(_curves, formula))
    assert_allclose(wide(ours, "std_error") ** 2, expected, rtol=1e-8)


def test_without_a_cluster_the_jackknife_leaves_out_subjects():
    table, formula = by_hand.diary(16, 4), "y ~ const(x) + dynamic(r)"
    ours = table.recur.additive(formula, weights="w").cumulative("jackknife")
    expected = units.leave_one_out(table, partial(_curves, formula), "id")
    assert_allclose(wide(ours, "std_error") ** 2, expected, rtol=1e-8)


def test_paths_by_cluster(panel):
    (_, _, total), (_, _, direct) = (
        units.influences(units.by_day(TABLE, names), TABLE, logistic=False)
        for names in (["a"], ["a", "r"])
    )
    fit = panel(TABLE).additive("y ~ a + dynamic(r)", weights="w")
    for se in KINDS:
        each = total[se][:, 1::2], direct[se][:, 1::3]
        expected = (np.dstack([*each, each[0] - each[1]]).cumsum(1) ** 2).sum(0)
        assert_allclose(wide(fit.paths("a", se=se), "std_error") ** 2, expected, rtol=1e-8)


def test_the_bootstrap_gives_a_cluster_one_sign(panel):
    beta, _, kinds = units.influences(units.by_day(TABLE, ["a"]), TABLE, logistic=False)
    curves, line = kinds["robust"][:, 1::2].cumsum(1), np.arange(1, 6) / 5
    drawn, estimate = signs(np.arange(9), 200, seed=3).T @ curves, beta[1::2].cumsum()
    observed = np.abs(estimate - line * estimate[-1]).max()
    as_far = np.abs(drawn - line * drawn[:, -1:]).max(1) >= observed
    fit = panel(TABLE).additive("y ~ a", weights="w")
    assert fit.test_supremum("a", draws=200, seed=3)["p_value"][1] == (1 + as_far.sum()) / 201


def test_a_jackknife_band_of_a_const_term_is_near_its_t_interval():
    fit = pr.Panel(units.sited(14, 200), cluster="site").additive("y ~ a + const(x)")
    band, interval = fit.bands("x", se="jackknife", draws=4000)[-1], fit.tidy("jackknife")[2]
    widths = [(each["conf_high"] - each["estimate"]).item() for each in (band, interval)]
    assert widths[1] * (1 - 1e-9) <= widths[0] <= 1.05 * widths[1]


def test_elimination_by_jackknife_uses_t():
    fit = pr.Panel(TABLE, cluster="site").additive("y ~ x")
    path = fit.eliminate(alpha=0, se="jackknife").path
    assert path["p_value"][0] == pytest.approx(fit.test_effects("jackknife")["p_value"][1])


@pytest.mark.parametrize("model", ["additive", "logistic"])
def test_residuals_by_group_and_cluster(panel, model):
    x, is_logistic = units.by_day(TABLE, ["x"]), model == "logistic"
    _, residual, kinds = units.influences(x, TABLE, logistic=is_logistic)
    chance = TABLE["y"].to_numpy() - residual
    slope = chance * (1 - chance) if is_logistic else 1
    counted = (TABLE["w"] * (TABLE["g"] == "u")).to_numpy()
    fit = getattr(panel(TABLE), model)("y ~ x", weights="w")
    for se, influence in kinds.items():
        members, factor = units.indicators(TABLE["site"]).T, np.sqrt(8 / 9)
        moved = influence @ x.T * slope
        own = residual if se == "robust" else factor * residual + moved
        expected = np.linalg.norm((members * own - moved) @ counted)
        ours = fit.residuals_by("g", se=se).filter(group="u")["std_error"][-1]
        assert ours == pytest.approx(expected, rel=1e-6)
        assert any("conservative" in each for each in fit.cautions) == (se == "jackknife")


def test_logistic_errors_equal_one_regression(panel):
    fit = panel(TABLE).logistic("y ~ a + x", weights="w")
    x = np.column_stack([units.indicators(TABLE["time"]), TABLE["a", "x"]])
    beta, _, common = units.influences(x, TABLE, logistic=True)
    _, _, daily = units.influences(units.by_day(TABLE, ["a", "x"]), TABLE, logistic=True)
    for se in KINDS:
        assert_allclose(fit.vcov(se)[1:, 1:], common[se][:, 5:].T @ common[se][:, 5:], rtol=1e-5)
        by_day = np.linalg.norm(daily[se], axis=0)
        assert_allclose(fit.coefficients(se=se)["std_error"], by_day, rtol=1e-5)
        assert_allclose(fit.smoothed(bandwidth=0, se=se)["std_error"], by_day, rtol=2e-3)
        widest = fit.smoothed(bandwidth=10**6, se=se).filter(time=3).drop("time")
        assert_same(widest, fit.tidy(se), 1e-5)
    assert_same(fit.coefficients(), fit.coefficients(se="robust"))
    t = (beta[5] - beta[6]) / np.linalg.norm(common["jackknife"][:, 5:] @ [1, -1])
    for test in (fit.wald, fit.contrast):
        ours = test({"a": 1, "x": -1}, se="jackknife")["p_value"][0]
        assert ours == pytest.approx(2 * stats.t(8).sf(abs(t)), rel=1e-4)


@pytest.mark.parametrize("model", ["additive", "logistic"])
def test_the_score_test_adds_the_products_within_clusters(panel, model):
    table = units.sited(45, 180, 5)
    days, site = list(by_hand.days(table, ["a"], (), "w")), dict(table["id", "site"].rows())
    process, _, (_, alone) = by_hand.residual_processes(days, 180, model)
    variance = products = 0
    for day, before in zip(days[1:], process, strict=False):
        chance, hat = by_hand.linearised(day, model)
        past = (np.eye(len(hat)) - hat).T @ (day.w * before[day.who])
        terms = past * (day.y - chance)
        variance += past**2 @ (chance * (1 - chance))
        products += (np.bincount([site[i] for i in day.who], terms) ** 2).sum() - terms @ terms
    ours = getattr(panel(table), model)("y ~ a", weights="w").test_fit(2)["statistic"][2]
    assert ours == pytest.approx(alone * np.sqrt(variance / (variance + products)), rel=1e-6)


@pytest.mark.parametrize("model", ["additive", "logistic"])
def test_clusters_of_one_subject_change_nothing(model):
    plain, clustered = (
        getattr(pr.Panel(TABLE.with_columns(site="id"), cluster=cluster), model)("y ~ a")
        for cluster in (None, "site")
    )
    own = ["bands"] if model == "additive" else ["coefficients", "smoothed"]
    for name in ["tidy", *own]:
        assert_same(getattr(clustered, name)(), getattr(plain, name)())
    assert_same(clustered.test_fit(2), plain.test_fit(2))


def test_a_day_that_needs_one_cluster_loses_its_aliased_terms(panel):
    # On the first day only one site is open, and on the third only one has anyone with `a`.
    site, time = pl.col("site"), pl.col("time")
    table = TABLE.filter((time > 1) | (site == 0), (time != 3) | (site == 1) | (pl.col("a") == 0))
    with pytest.warns(pr.RecurWarning, match="on up to 2 of 5 days .* a single cluster"):
        ours = (fit := panel(table).additive("y ~ a", weights="w")).cumulative("jackknife")

    def curves(rows):
        found = _curves("y ~ a", rows)
        return np.vstack([np.zeros((5 - len(found), 2)), found])

    expected = units.leave_one_out(table, curves)
    assert ours["std_error"][:2].to_list() == [None, None]
    assert_allclose(wide(ours, "std_error")[1:] ** 2, expected[1:], rtol=1e-8)
    assert any("a single cluster" in caution for caution in fit.cautions)


@pytest.mark.parametrize(
    ("model", "term"), [("additive", "own"), ("additive", "const(own)"), ("logistic", "own")]
)
def test_a_term_of_one_cluster_has_no_jackknife_error(model, term):
    panel = pr.Panel(TABLE.with_columns(own=pl.col("site") == 0), cluster="site")
    with pytest.warns(pr.RecurWarning, match="`own` rests on a single cluster"):
        errors = getattr(panel, model)(f"y ~ x + {term}").tidy("jackknife")["std_error"]
    assert errors.is_null().to_list() == [False, False, True]


@pytest.mark.parametrize("model", ["additive", "logistic"])
def test_one_cluster_gives_no_errors(model):
    fit = getattr(pr.Panel(TABLE.with_columns(site=0), cluster="site"), model)("y ~ x")
    assert fit.tidy()["std_error"].is_null().all()
    assert fit.residuals_by("g")["std_error"].is_null().all()
    with pytest.warns(pr.RecurWarning, match="a single cluster"):
        assert fit.tidy("jackknife")["std_error"].is_null().all()
    assert "with 1 cluster, fewer than 40" in repr(fit)


@pytest.mark.parametrize("weights", [None, "w"])
def test_errors_by_cluster_equal_aareg(weights):
    id, time = pl.col("id"), pl.col("age") + 3
    table = real("geepack", "ohio").with_columns(
        time=time, x=(3 * id + time - 1) % 11, w=0.5 + (id + 2 * time) % 7 / 4, home=id % 15
    )
    theirs = reference("aareg_cluster")["weighted" if weights else "plain"]
    fit = pr.Panel(table, cluster="home").additive("resp ~ smoke + x", weights=weights)
    assert_allclose(wide(fit.cumulative(), "std_error"), theirs["robust"], rtol=1e-8)
    assert_allclose(wide(fit.cumulative("jackknife"), "std_error"), theirs["jackknife"], rtol=1e-8)
