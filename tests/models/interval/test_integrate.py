"""Integrating out the covariates of missed visits."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import polars_recur as pr
from tests.by_hand.joint import derivative

NOISY = {"noise": 0.32, "censored": 5 / 6}


def fitted(table, formula="event ~ x + arm", **options):
    return pr.Panel(table, **options).interval_logistic(formula, covariates="integrate")


def test_with_one_line_it_is_two_steps_of_plain_arithmetic():
    table = pr.simulate.screening(120, seed=2, **NOISY).with_columns(site=pl.col("id") % 12)
    fit = fitted(table, "event ~ x1", cluster="site")
    assert fit.imputation["method"].item() == "integrated, about one line"
    subjects = [own.to_dicts() for own in table.partition_by("id")]
    time, x, owner = table["time"].to_numpy(), table["x1"].to_numpy(), table["id"].to_numpy() - 1
    slope, level = np.polyfit(time, x, 1)
    growth = np.array([level, slope, np.std(x - level - slope * time)])
    grid = np.linspace(-8, 8, 161)

    def of_events(beta, growth):
        line = growth[0] + growth[1] * np.arange(8)[:, None] + growth[2] * grid
        missed = integrate.trapezoid(
            special.expit(-beta[0] - beta[1] * line) * stats.norm.pdf(grid), grid
        )
        logliks = []
        for rows in subjects:
            escape = missed[: rows[-1]["time"] + 1].copy()
            for row in rows:
                escape[row["time"]] = special.expit(-beta[0] - beta[1] * row["x1"])
            clear = max([row["time"] for row in rows if not row["event"]], default=0)
            found = 1 - escape[clear + 1 :].prod() if rows[-1]["event"] else 1
            logliks.append(np.log(escape[1 : clear + 1].prod() * found))
        return np.array(logliks)

    def of_growth(at):
        return np.bincount(owner, stats.norm.logpdf(x, at[0] + at[1] * time, at[2]))

    def scores(point):
        by_beta = derivative(lambda beta: of_events(beta, point[2:]), point[:2], 1e-4)
        return np.hstack([by_beta, derivative(of_growth, point[2:], 1e-4)])

    point = np.append(fit.tidy()["estimate"], growth)
    assert fit.loglik == pytest.approx(of_events(point[:2], growth).sum(), rel=1e-8)
    each, shares = scores(point), -derivative(scores, point, 1e-4)
    assert_allclose(each.sum(0)[:2], 0, atol=1e-4)
    inverse = np.linalg.inv(shares.sum(0))
    moves = inverse[:2, 2:] @ each[:, 2:].T
    assert_allclose(fit.vcov("model"), inverse[:2, :2] + moves @ moves.T, rtol=1e-3)
    by_site = np.array([each[site::12].sum(0) for site in range(12)])
    assert_allclose(fit.vcov(), (inverse @ by_site.T @ by_site @ inverse.T)[:2, :2], rtol=1e-3)
    rests = [shares.sum(0) - shares[site::12].sum(0) for site in range(12)]
    changes = np.linalg.solve(rests, by_site[..., None])[:, :2, 0]
    assert_allclose(fit.vcov("jackknife"), changes.T @ changes * 11 / 12, rtol=0.02)


@pytest.fixture(scope="module")
def two(visits):
    """A second covariate, correlated with the first, and not always measured."""
    rng = np.random.default_rng(1)
    z = pl.col("x") / 2 + rng.normal(0, 0.5, len(visits))
    measured = pl.Series(rng.random(len(visits)) < 0.8) | pl.col("id").is_first_distinct()
    return visits.with_columns(z=pl.when(measured).then(z))


def test_with_own_lines_the_likelihood_is_a_mean_over_drawn_covariates(two):
    fit = fitted(two, "event ~ x * arm + z")
    assert fit.imputation["method"].to_list()[::2] == ["integrated, about own lines"] * 2
    (pooled,), rng, draws = fit._pooled.pieces.store.items, np.random.default_rng(0), 4000
    unknowns, beta = pooled.unknowns, fit.tidy()["estimate"].to_numpy()
    given = unknowns.fitted.at(unknowns.growth).predictive(unknowns.growth_rows)
    subject = np.cumsum(pooled.block.timeline.is_first) - 1
    values, vectors = np.linalg.eigh(given.noise)
    away = given.lines @ rng.normal(size=(subject[-1] + 1, 4, draws))[subject[unknowns.rows]]
    away += vectors * np.sqrt(values.clip(0))[:, None] @ rng.normal(size=(len(away), 2, draws))
    logit = np.tile(fit._pooled.coding.matrix(pooled.block.frame) @ beta, (draws, 1)).T
    logit[unknowns.rows] += np.einsum("kn,nkd->nd", beta @ unknowns.effects, away)
    inside, starts = (
        np.isin(np.arange(len(logit)), pooled.windows.rows),
        np.unique(subject, return_index=True)[1],
    )
    clear, window = (
        np.multiply.reduceat(np.where(rows[:, None], special.expit(-logit), 1), starts)
        for rows in (~inside, inside)
    )
    chances = clear * np.where(np.logical_or.reduceat(inside, starts)[:, None], 1 - window, 1)
    error = np.linalg.norm(chances.std(1) / chances.mean(1)) / np.sqrt(draws)
    assert fit.loglik == pytest.approx(np.log(chances.mean(1)).sum(), abs=4 * error)
    assert_allclose(fit.event_probabilities().group_by("id").sum()["probability"], 1)

    likelihood = fit._posterior.maker.integrated(pooled)
    point = fit._solution.peak.point + 3
    at = likelihood.observed(point)
    assert_allclose(
        at.gradient, derivative(lambda x: likelihood.observed(x).value, point, 1e-3), rtol=1e-6
    )
    assert_allclose(
        -at.information,
        derivative(lambda x: likelihood.observed(x).gradient, point, 1e-3),
        atol=1e-9,
    )


def test_it_removes_the_bias_that_the_default_warns_of():
    table = pr.simulate.screening(5000, **NOISY)
    with pytest.warns(pr.RecurWarning, match='biases .x1.*covariates="integrate"'):
        line = table.recur.interval_logistic("event ~ x1")
    assert line.wald_at({"x1": 3.6})["p_value"].item() < 1e-4
    assert fitted(table, "event ~ x1").wald_at({"x1": 3.6})["p_value"].item() > 0.01


def test_order_blocks_scale_and_origin_change_nothing(visits):
    moved = visits.sample(fraction=1, shuffle=True, seed=0).with_columns(
        pl.col("x") * -1e-3 + 40, pl.col("time") + 2000, pl.col("id").cast(pl.String)
    )
    one, other = fitted(visits), fitted(moved.lazy(), block_rows=100)
    assert_allclose(
        other.tidy()["statistic"][1:].abs(), one.tidy()["statistic"][1:].abs(), rtol=1e-6
    )


def test_with_nothing_noisy_to_fill_it_is_the_default(visits):
    complete = pr.simulate.screening(censored=0)
    assert (
        fitted(complete, "event ~ x1")
        .tidy()
        .equals(complete.recur.interval_logistic("event ~ x1").tidy())
    )
    aged = visits.with_columns(age=(pl.col("id") / 7 + pl.col("time")).cast(pl.Float32))
    formula = "event ~ arm + log(age)"
    assert fitted(aged, formula).tidy().equals(aged.recur.interval_logistic(formula).tidy())


@pytest.mark.parametrize("term", ["I(x ** 2)", "log(x + 9)", "x:z", "I(x > 1)"])
def test_a_curved_term_is_refused_with_a_remedy(two, term):
    with pytest.raises(pr.RecurError, match=r"must enter linearly, but '.*x.*with_columns"):
        fitted(two, f"event ~ x + {term}")


def test_redundant_covariates_are_refused(visits):
    with pytest.raises(pr.FitError, match="remove what is redundant"):
        fitted(visits.with_columns(z=2 * pl.col("x")), "event ~ x + z")
