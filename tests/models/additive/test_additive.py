from datetime import date
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import daily as by_hand
from tests.data import reference
from tests.models.daily.shapes import assert_same, wide

KINDS = ["robust", "conditional", "model"]
FORMULA = "y ~ a + x + dynamic(r, s)"


@pytest.mark.parametrize(("weights", "key"), [(None, "aareg"), ("w", "aareg_weighted")])
def test_cumulative_coefficients_equal_aareg(migraine, weights, key):
    fit = migraine.additive("headache ~ age + airq + sex", weights=weights)
    theirs, ours = reference("migraine")[key], fit.increments()
    increments = np.array(theirs["increments"], dtype=float)
    both = np.isin(theirs["time"], ours.filter("fitted")["time"]) & ~np.isnan(increments).any(1)
    assert both.sum() > 60
    on_both = ours.filter(pl.col("time").is_in(np.array(theirs["time"])[both].tolist()))
    expected = increments[both].cumsum(0)
    assert_allclose(wide(on_both, "estimate").cumsum(0), expected, rtol=0, atol=1e-8)
    assert_allclose(wide(fit.cumulative(), "estimate"), wide(ours, "estimate").cumsum(0))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("formula", "dynamic"),
    [
        ("y ~ a + x", []),
        (FORMULA, [["r", "s"]]),
        ("y ~ a + x + dynamic(r) + dynamic(s)", [["r"], ["s"]]),
        ("y ~ 0 + a + x + dynamic(r)", [["r"]]),
    ],
)
def test_variances_and_tests_equal_the_equations(formula, dynamic, weights):
    table = by_hand.diary()
    days = list(by_hand.days(table, ["a", "x"], dynamic, weights, intercept="0" not in formula))
    curves, tests = by_hand.additive(days, 40)
    fit = pr.Panel(table).additive(formula, weights=weights)
    for se in KINDS:
        ours = fit.cumulative(se)
        assert_allclose(wide(ours, "estimate"), curves["estimate"], atol=1e-12)
        assert_allclose(wide(ours, "std_error") ** 2, curves[se], rtol=1e-10)
        assert_allclose(fit.test_effects(se)["statistic"], tests[se], rtol=1e-9)
        assert_same(fit.tidy(se), ours.filter(time=12).drop("time"))


def test_ten_rows_in_fractions():
    # Three unexposed and two exposed subjects. The unexposed have means 1/3 and 2/3, the exposed
    # 1/2 and 1. A group's variance is p(1 − p)/n a day. The summed residuals are (1, 0, −1) and
    # (1/2, −1/2), which add 2/3² and (1/2)/2² to (16).
    y = [1, 0, 0, 1, 0, 1, 1, 0, 1, 1]
    table = pl.DataFrame(
        {"id": [*range(5)] * 2, "time": [1] * 5 + [2] * 5, "x": [0, 0, 0, 1, 1] * 2, "y": y}
    )
    fit = table.recur.additive("y ~ x")
    expected = {
        "model": [Fraction(4, 27), Fraction(4, 27) + Fraction(1, 8)],
        "robust": [Fraction(2, 9), Fraction(2, 9) + Fraction(1, 8)],
    }
    assert_allclose(fit.tidy()["estimate"], [1, 1 / 2], rtol=1e-14)
    for se, variances in expected.items():
        assert_allclose(fit.tidy(se)["std_error"] ** 2, list(map(float, variances)), rtol=1e-14)


@pytest.mark.parametrize("lazy", [False, True], ids=["in memory", "on disk"])
def test_several_blocks_equal_one(lazy):
    table = by_hand.diary().sample(fraction=1, shuffle=True, seed=1)
    formula = "y ~ g + const(x) + dynamic(r, s)"
    one = pr.Panel(table).additive(formula, weights="w")
    many = pr.Panel(table.lazy() if lazy else table, block_rows=30).additive(formula, weights="w")
    for se in KINDS:
        assert_same(many.cumulative(se), one.cumulative(se))
        assert_same(many.test_effects(se), one.test_effects(se))
    assert repr(many) == repr(one)


@pytest.mark.parametrize(("n", "n_days"), [(3000, 3), (25, 300), (700, 70)])
def test_every_shape_of_table_equals_a_loop(n, n_days):
    table = by_hand.diary(n, n_days)
    expected, totals = np.zeros(3), np.zeros((n, 3))
    for rows in table.partition_by("time"):
        x = np.column_stack([np.ones(len(rows)), rows["a"], rows["x"]])
        gain = np.linalg.pinv(x)
        beta = gain @ rows["y"].to_numpy()
        expected += beta
        totals[rows["id"]] += (gain * (rows["y"].to_numpy() - x @ beta)).T
    tidy = table.recur.additive("y ~ a + x").tidy()
    assert_allclose(tidy["estimate"], expected, rtol=1e-10)
    assert_allclose(tidy["std_error"] ** 2, (totals**2).sum(0), rtol=1e-10)


def test_whole_weights_equal_repeated_subjects():
    table = by_hand.diary().with_columns(w=1 + pl.col("id") % 2)
    twins = table.filter(w=2).with_columns(pl.col("id") + 100)
    weighted = table.recur.additive(FORMULA, weights="w").tidy()
    assert_allclose(
        weighted["estimate"], pl.concat([table, twins]).recur.additive(FORMULA).tidy()["estimate"]
    )


@pytest.mark.parametrize(("scale", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_scale_and_origin_change_nothing(scale, origin):
    table = by_hand.diary().with_columns((pl.col("x", "r") * 64).round() / 64)
    moved = table.with_columns(pl.col("x", "r") * scale + origin).recur.additive(FORMULA)
    plain = table.recur.additive(FORMULA)
    assert moved.skipped.is_empty()
    for se in KINDS:
        assert_allclose(moved.tidy(se)["statistic"][1:], plain.tidy(se)["statistic"][1:], rtol=1e-9)


def test_unobserved_rows_ids_and_dates_change_nothing():
    table = by_hand.diary()
    hidden = pl.col("id") % 7 == pl.col("time")
    expected = table.filter(~hidden).recur.additive(FORMULA).cumulative()
    for mark in (None, float("nan")):
        marked = table.with_columns(
            y=pl.when(hidden).then(mark).otherwise("y"),
            id=pl.format("s{}", "id"),
            time=pl.lit(date(2020, 12, 31)) + pl.duration(days="time"),
        )
        ours = marked.reverse().recur.additive(FORMULA).cumulative()
        assert_same(ours.with_columns(pl.col("time").dt.day().cast(pl.Int64)), expected)


def test_at_risk_null_covariates_and_zero_weights_are_left_out_and_counted():
    table = by_hand.diary().with_row_index("row")
    row = pl.col("row")
    marked = table.with_columns(
        ok=row >= 3,
        x=pl.when(~row.is_between(3, 7)).then("x"),
        w=pl.col("w") * ~row.is_between(8, 9),
    )
    fit = marked.recur.additive(FORMULA, at_risk="ok", weights="w")
    assert_same(fit.cumulative(), table[10:].recur.additive(FORMULA, weights="w").cumulative())
    assert fit.n_rows == len(table) - 10
    assert "3 rows not at risk; 5 rows with null covariates (`x` 5); 2 rows with weight 0" in repr(
        fit
    )


def test_a_treatment_that_changes_and_a_subject_who_returns():
    rows = [(1, t, t >= 3, t == 3) for t in (1, 2, 3, 4)] + [(2, t, True, t == 4) for t in (1, 4)]
    rows += [(3, t, False, t == 1) for t in (1, 2, 3, 4)] + [
        (4, t, True, False) for t in (1, 2, 3, 4)
    ]
    table = pl.DataFrame(rows, ["id", "time", "treated", "y"], orient="row")
    increments = wide(table.recur.additive("y ~ treated").increments(), "estimate")
    assert_allclose(increments, [[1 / 2, -1 / 2], [0, 0], [0, 1 / 2], [0, 1 / 3]], atol=1e-15)
