from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.special import expit

import polars_recur as pr
from tests.by_hand.dropout import ragged

TABLE = ragged().with_columns(o=pl.col("time") / 10, site=pl.col("id") % 9, odd=pl.col("id") % 2)
FIT = TABLE.recur.gee("y ~ x + arm", offset="o", corr="ar1")
ESTIMATE = FIT.tidy()["estimate"].to_numpy()


def design(table):
    return np.column_stack([np.ones(len(table)), table["x"], *(table["arm"] == a for a in "bc")])


def test_predictions_are_the_inverse_link_whatever_the_types():
    expected = expit(design(TABLE) @ ESTIMATE + TABLE["o"].to_numpy())
    assert_allclose(FIT.predict(TABLE), expected)
    other = TABLE.cast({"arm": pl.Categorical, "o": pl.Decimal(9, 3)})
    for table in (other, other.lazy(), TABLE.to_pandas()):
        assert_allclose(FIT.predict(table), expected)
    new = pl.DataFrame({"x": [np.nan, 0, 0, 0], "arm": ["a", None, "a", "a"], "o": [0, 0, None, 0]})
    assert FIT.predict(new).to_list() == [None, None, None, pytest.approx(expit(ESTIMATE[0]))]
    assert FIT.predict(TABLE.clear()).is_empty()
    with pytest.raises(pr.DataError, match="has not seen"):
        FIT.predict(new.with_columns(arm=pl.lit("z")))
    with pytest.raises(pr.DataError, match="no column `o`"):
        FIT.predict(new.drop("o"))


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_residuals_are_of_the_rows_used_in_the_tables_order(link):
    table = TABLE.sample(fraction=1, shuffle=True, seed=0)
    panel = pr.Panel(table.lazy(), block_rows=100).ipw("y", "~ y")
    fit = panel.gee("y ~ x", link=link, corr="exchangeable", weights="ipw", at_risk="odd")
    used = table.filter(odd=1)
    mean, residual = pl.col("fitted"), pl.col("observed") - pl.col("fitted")
    expected = used.select("id", "time", observed=pl.col("y") * 1.0, fitted=fit.predict(used))
    expected = expected.with_columns(residual=residual, pearson=residual / (mean - mean**2).sqrt())
    assert_frame_equal(fit.residuals(), expected)


def test_standardised_means_equal_stacked_equations():
    table = TABLE.with_columns(w=1 + pl.col("time") / 5)
    fit = pr.Panel(table, cluster="site", block_rows=90).gee("y ~ x + arm", weights="w", offset="o")
    beta, (y, w, o) = fit.tidy()["estimate"].to_numpy(), table["y", "w", "o"].to_numpy().T
    member, x = np.eye(9)[table["site"]].T, design(table)
    chance = expit(x @ beta + o)
    in_beta = member @ (x * (w * (y - chance))[:, None])
    in_beta = in_beta @ np.linalg.inv(x.T * (w * chance * (1 - chance)) @ x)
    means, influence = [], []
    for arm in "ac":
        x = design(table.with_columns(arm=pl.lit(arm)))
        chance = expit(x @ beta + o)
        means.append(np.average(chance, weights=w))
        slope = (w * chance * (1 - chance)) @ x
        influence.append((member @ (w * (chance - means[-1])) + in_beta @ slope) / w.sum())
    (a, c), (of_a, of_c) = means, influence
    errors = np.linalg.norm([of_a, of_c, of_c - of_a, (of_c / c - of_a / a) * c / a], axis=1)
    result = fit.standardize("arm", ["a", "c"])
    assert result["term"].to_list() == ["arm = a", "arm = c", "c - a", "c / a"]
    assert_allclose(result["estimate"], [a, c, c - a, c / a])
    assert_allclose(result["std_error"], errors)


@pytest.mark.parametrize("se", ["robust", "jackknife"])
def test_with_no_other_covariate_the_contrasts_are_coefficients(se):
    panel = pr.Panel(TABLE, cluster="site")
    result = panel.gee("y ~ odd", family="gaussian").standardize("odd", se=se)
    assert_allclose(result[2, 2:], panel.gee("y ~ odd", family="gaussian").tidy(se)[1, 1:])
    weighted = pr.Panel(TABLE).ipw("y", "~ y").gee("y ~ odd", link="log", weights="ipw")
    ratio = weighted.standardize("odd")[3]["estimate", "conf_low", "conf_high", "p_value"]
    assert_allclose(ratio, weighted.risk_ratios()[1, 1:])
    assert result["p_value"].is_null().to_list() == [True, True, False, False]


def test_the_reference_level_comes_first():
    result = TABLE.recur.gee("y ~ C(arm, ref='b')").standardize("arm")
    assert result["term"].to_list()[3:] == ["a - b", "c - b", "a / b", "c / b"]


@pytest.mark.parametrize(
    ("col", "values", "message"),
    [
        ("ar", None, "did you mean `arm`"),
        ("x", None, "name those to compare"),
        ("x", ["high"], "holds finite numbers"),
        ("x", [], "must list 1 to"),
        ("arm", ["a", "z"], "has not seen"),
        ("arm", ["a", None], "cannot hold a null"),
    ],
)
def test_bad_values_are_refused(col, values, message):
    with pytest.raises(pr.RecurError, match=message):
        FIT.standardize(col, values)


def test_a_covariate_that_another_was_made_from_is_refused():
    fit = pr.Panel(TABLE).with_columns(square=pl.col("x") ** 2).gee("y ~ x + square")
    with pytest.raises(pr.RecurError, match="'square' is made from `x`"):
        fit.standardize("x", [0, 1])


def test_text_that_is_only_compared_and_dates_can_be_set():
    compared, coded = (
        TABLE.recur.gee(f"y ~ {arm}") for arm in ('I(arm == "b") + I(arm == "c")', "arm")
    )
    assert_frame_equal(compared.standardize("arm"), coded.standardize("arm"))
    table = TABLE.with_columns(day=pl.date(2020, 2 * pl.col("time") + 1, 1))
    fit, days = (
        table.recur.gee("y ~ season(day, harmonics=1)"),
        [date(2020, 2, 1), date(2020, 8, 1)],
    )
    assert_allclose(
        fit.standardize("day", days)["estimate"][:2], fit.predict(pl.DataFrame({"day": days}))
    )


def test_a_prediction_that_is_no_chance_is_reported():
    with pytest.warns(pr.RecurWarning, match="for 1 row is outside"):
        TABLE.recur.gee("y ~ x", link="identity").predict(pl.DataFrame({"x": [0, 50]}))
