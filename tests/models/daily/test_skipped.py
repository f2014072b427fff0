import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import daily as by_hand
from tests.models.daily.shapes import wide

MODELS = ["additive", "logistic"]


@pytest.mark.parametrize("model", MODELS)
def test_days_that_cannot_be_fitted_are_skipped_and_listed(model):
    table = by_hand.diary(120, 40).filter(pl.col("time") != 7)
    table = table.filter((pl.col("time") != 5) | (pl.int_range(pl.len()).over("time") < 2))
    fit = getattr(pr.Panel(table).rate("y"), model)("y ~ a + x + y_rate")
    listed = fit.skipped.select("time", "reason", "n_at_risk").rows()
    assert listed == [
        (1, "aliased term", len(table.filter(time=1))),
        (5, "fewer at risk than terms", 2),
        (7, "no rows at risk", 0),
    ]
    assert fit.skipped["term"][0] == "y_rate"
    assert "37 fitted, 3 skipped" in repr(fit)


def test_curves_are_flat_over_skipped_days():
    fit = by_hand.diary().filter(pl.col("time") != 7).recur.additive("y ~ a")
    for column in ("estimate", "std_error"):
        curve = wide(fit.cumulative(), column)
        assert (curve[6] == curve[5]).all()
        assert (curve[7] != curve[6]).all()


def test_many_lost_events_give_a_warning_and_drop_keeps_them():
    table = by_hand.diary().with_columns(x=pl.col("x") * (pl.col("time") > 3))
    with pytest.warns(pr.RecurWarning, match="fall on skipped days, mostly where `x` is aliased"):
        assert "CAUTION" in repr(table.recur.additive("y ~ x + a"))

    fit = table.recur.additive("y ~ x + a", singular="drop")
    increments = wide(fit.increments(), "estimate")
    early = [day.gain() @ day.y for day in by_hand.days(table.filter(pl.col("time") <= 3), ["a"])]
    assert_allclose(increments[:3, [0, 2]], early, atol=1e-14)
    assert not increments[:3, 1].any()
    assert fit.skipped.select("time", "term").rows() == [(1, "x"), (2, "x"), (3, "x")]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("change", "formula", "error", "message"),
    [
        (
            lambda t: pl.concat([t, t[:3]]),
            "y ~ a",
            pr.DataError,
            '3 rows repeat.*duplicates="last"',
        ),
        (lambda t: t.rename({"a": "arm"}), "y ~ amr", pr.DataError, "did you mean `arm`"),
        (lambda t: t.clear(), "y ~ a", pr.DataError, "no rows; check"),
        (
            lambda t: t.with_columns(z=pl.col("time") / 7),
            "y ~ z",
            pr.FitError,
            "`z` is the same for everyone.*remove",
        ),
        (
            lambda t: t.with_columns(z=0.1 * pl.col("x") + 3),
            "y ~ x + z",
            pr.FitError,
            "`z` is .* a combination",
        ),
        (
            lambda t: t.filter(pl.col("id") < 3),
            "y ~ x + r + s",
            pr.FitError,
            "4 terms but at most 3 subjects",
        ),
        (lambda t: t.with_columns(y=None), "y ~ a", pr.DataError, "no row has an observed outcome"),
        (lambda t: t.with_columns(x=np.inf), "y ~ x", pr.DataError, "must be finite"),
        (lambda t: t.with_columns(y=pl.col("y") * 2), "y ~ x", pr.DataError, "but has 2"),
        (
            lambda t: t.with_columns(time=pl.col("time") ** 6),
            "y ~ x",
            pr.DataError,
            "mistyped time",
        ),
    ],
)
def test_errors_name_the_cause_and_the_remedy(model, change, formula, error, message):
    with pytest.raises(error, match=message):
        getattr(change(by_hand.diary()).recur, model)(formula)


def test_an_id_as_a_term_is_refused():
    table = by_hand.diary(900, 3).with_columns(name=pl.format("p{}", "id"))
    with pytest.raises(pr.DataError, match="`id` is the id; remove it"):
        table.recur.additive("y ~ C(id)")
    with pytest.raises(pr.DataError, match="if it is an id, remove it"):
        table.recur.additive("y ~ name")


@pytest.mark.parametrize("weight", [-1.0, None, np.inf])
def test_a_bad_weight_is_refused(weight):
    table = by_hand.diary().with_columns(w=pl.when(pl.col("id") == 3).then(weight).otherwise("w"))
    with pytest.raises(pr.DataError, match="weight must be finite and not negative"):
        table.recur.additive("y ~ a", weights="w")


def test_no_events_give_a_warning_and_no_errors_of_zero():
    with pytest.warns(pr.RecurWarning, match="no row at risk has an event"):
        fit = by_hand.diary().with_columns(y=0).recur.additive("y ~ a")
    assert fit.tidy()["std_error"].to_list() == [None, None]
    assert fit.test_fit()["p_value"].to_list() == [None] * 3
