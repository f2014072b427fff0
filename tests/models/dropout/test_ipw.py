import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import dropout as by_hand

TABLE = by_hand.ragged()
PEOPLE = by_hand.subjects(TABLE)
WEIGHTS, _, (BETA, COVARIANCE) = by_hand.dropout(TABLE, lambda r: [1, r["y"], r["x"]], end=5)
EVERYTHING = {"missed": "~ y + missed_run", "entry": "~ x", "stabilize": True, "truncate": 0.9}


def weights(table=TABLE, formula="~ y + x", **options):
    return table.recur.ipw("y", formula, **options)["ipw"].to_numpy()


def with_crude_hazard(table):
    is_last = pl.col("time") == pl.col("time").max().over("id")
    table = table.with_columns(leaves=is_last & (pl.col("time") < pl.col("time").max()))
    return table.with_columns(h=pl.col("leaves").mean().over("time"))


def test_weights_and_model_equal_a_plain_loop():
    assert_allclose(weights(), WEIGHTS, rtol=1e-9)
    model = pr.Panel(TABLE).ipw("y", "~ y + x").weighting().model
    assert_allclose(model.tidy()["estimate"], BETA, rtol=1e-8)
    assert_allclose(model.vcov(), COVARIANCE, rtol=1e-8)
    assert_allclose(model.odds_ratios()["odds_ratio"], np.exp(BETA), rtol=1e-8)


def test_rows_at_the_end_or_later_are_not_at_risk():
    expected = by_hand.dropout(TABLE, lambda r: [1, r["y"], r["x"]], end=3)[0]
    assert_allclose(weights(end=3), expected, rtol=1e-9)
    assert_allclose(weights(TABLE.with_columns(stop=3), end="stop"), expected, rtol=1e-9)


def test_a_planned_end_is_not_dropout():
    table = TABLE.with_columns(stop=pl.col("time").max().over("id"))
    assert (weights(table, end="stop") == 1).all()


@pytest.mark.parametrize("model", ["logistic", "additive"])
def test_order_ids_null_rows_origin_and_blocks_change_nothing(model):
    options = {"model": model, **EVERYTHING}
    table = by_hand.ragged(400).with_row_index()
    expected = weights(table, **options)
    changed = (
        table.recur.grid("y")
        .with_columns(pl.col("y").cast(float).fill_null(np.nan), pl.format("s{}", "id").alias("id"))
        .with_columns(x=1e7 + 1e3 * pl.col("x"))
        .sample(fraction=1, shuffle=True, seed=0)
    )
    for source in (changed, changed.lazy()):
        result = pr.Panel(source, block_rows=400).ipw("y", "~ y + x", **options).collect()
        assert_allclose(result.drop_nulls("index").sort("index")["ipw"], expected, rtol=1e-8)


@pytest.mark.parametrize("n_times", [6, 60])
def test_a_term_for_each_time_gives_the_crude_hazards_even_where_nobody_leaves(n_times):
    rng = np.random.default_rng(0)
    last = rng.choice([*range(1, n_times - 1, 2), n_times - 1], 200)
    table = pl.DataFrame(
        [(i, t, 0) for i in range(200) for t in range(last[i] + 1)],
        orient="row",
        schema=["id", "time", "y"],
    )
    expected = 200 / table.select(pl.len().over("time")).to_series()
    assert_allclose(weights(table, "~ C(time)"), expected, rtol=1e-9)
    assert_allclose(weights(table, "~ 1", model="additive"), expected, rtol=1e-9)
    assert_allclose(weights(table, "~ C(time)", stabilize=True), 1, rtol=1e-9)
    model = pr.Panel(table).ipw("y", "~ 0 + C(time)").weighting().model
    assert model.tidy()["estimate"].is_null().to_list()[:2] == [True, False]
    assert "no finite estimate" in repr(model)


@pytest.mark.parametrize("n_days", [30, 40, 70])
def test_many_times_at_which_nobody_leaves_still_converge(n_days):
    table = pr.simulate.cohort(200, n_days).select(id="child", time="day", y="ill", x="age")
    table = with_crude_hazard(table)
    some_leave = table.filter(pl.col("h") > 0)
    x = np.column_stack([some_leave["x"], some_leave["time"].to_dummies()])
    beta, covariance = by_hand.logistic(x, some_leave["leaves"])
    model = pr.Panel(table).ipw("y", "~ x + C(time)").weighting().model
    assert model.converged
    assert_allclose(model.tidy().row(1)[1:3], [beta[0], covariance[0, 0] ** 0.5], rtol=1e-6)


def test_the_additive_model_is_least_squares_on_each_day():
    table, hazard = with_crude_hazard(TABLE), np.zeros(len(TABLE))
    x = np.column_stack([np.ones(len(TABLE)), TABLE["y"], TABLE["x"]])
    for today in (TABLE["time"].to_numpy() == time for time in range(5)):
        hazard[today] = x[today] @ np.linalg.lstsq(x[today], table["leaves"].filter(today))[0]
    staying = (1 - pl.col("h")).cum_prod().shift(fill_value=1).over("id").clip(upper_bound=1)
    expected = table.with_columns(h=hazard).select(1 / staying).to_series()
    assert_allclose(weights(model="additive"), expected, rtol=1e-9)
    fit = pr.Panel(TABLE).ipw("y", "~ x + dynamic(y)", model="additive").weighting().model
    assert fit.test_effects()["term"].to_list() == ["Intercept", "x", "y"]
    assert_allclose(weights(formula="~ x + dynamic(y)", model="additive"), expected, rtol=1e-9)


def test_stabilising_multiplies_by_the_crude_chance_of_remaining():
    crude = with_crude_hazard(TABLE).unique("time").sort("time")["h"].to_numpy()
    remaining = np.append(1, np.cumprod(1 - crude))[TABLE["time"]]
    assert_allclose(weights(stabilize=True), WEIGHTS * remaining, rtol=1e-9)


def test_truncation_caps_at_a_quantile():
    assert_allclose(weights(truncate=0.9), np.minimum(WEIGHTS, np.quantile(WEIGHTS, 0.9)))


def test_weights_for_missed_visits_use_only_the_observed_past():
    def cases(rows):
        for time in range(rows[0]["time"] + 1, min(rows[-1]["time"], 4) + 1):
            latest = [row for row in rows if row["time"] < time][-1]
            missed = all(row["time"] != time for row in rows)
            yield time, [1, latest["y"], time, time - latest["time"] - 1], missed

    hazards = by_hand.hazard_model([list(cases(rows)) for rows in PEOPLE])[0]
    seen = [1 - h.get(r["time"], 0) for rows, h in zip(PEOPLE, hazards, strict=True) for r in rows]
    assert_allclose(weights(missed="~ y + time + missed_run"), WEIGHTS / seen, rtol=1e-9)


def test_weights_for_late_entry_restore_each_stratum():
    entry = pl.col("time").min().over("id")
    table = TABLE.group_by("id").agg(pl.first("arm"), time=pl.int_ranges(entry.min(), 6).first())
    table = table.explode("time").with_columns(y=0).filter(entry <= 2)
    result = table.recur.ipw("y", "~ 1", entry="~ C(time) * arm")
    totals = result.group_by("arm", "time").agg(pl.sum("ipw"))
    sizes = table.group_by("arm").agg(n=pl.col("id").n_unique())
    totals = totals.join(sizes, on="arm")
    assert_allclose(totals["ipw"], totals["n"], rtol=1e-9)


def test_null_covariates_take_a_crude_hazard_and_are_counted():
    table = pl.DataFrame(
        {"id": [1, 1, 2, 3, 3, 4, 5], "time": [0, 1, 0, 0, 1, 0, 0], "y": 0},
    ).with_columns(x=pl.when(pl.col("id") <= 2).then(1.0))
    with pytest.warns(pr.RecurWarning, match="null on 3 rows"):
        assert_allclose(weights(table, "~ 0 + x"), [1, 2, 1, 1, 3, 1, 1])


def test_nobody_drops_out():
    panel = pr.Panel(pr.simulate.trial(dropout="none")).ipw("y", "~ y", stabilize=True)
    assert (panel.collect()["ipw"] == 1).all()
    weighting = panel.weighting()
    assert (weighting.model, weighting.effective_size, len(weighting.tidy())) == (None, 400, 0)
    assert "nothing to weight for" in repr(weighting)


@pytest.mark.parametrize("model", ["logistic", "additive"])
@pytest.mark.parametrize("last", [0, pl.col("id") % 3])
def test_a_stratum_that_all_leaves_is_named(model, last):
    table = pr.simulate.trial(200).filter((pl.col("treated") == 0) | (pl.col("time") <= last))
    with pytest.warns(pr.RecurWarning, match="start with 'treated = 1' drop out"):
        result = table.recur.ipw("y", "~ treated", model=model)
    assert result.drop_nulls("y")["ipw"].is_finite().all(ignore_nulls=False)


def test_a_hazard_of_one_is_reported():
    table = pr.simulate.trial(200, dropout="none").with_columns(age=pl.col("id") + 20)
    table = table.filter((pl.col("age") < 200) | (pl.col("time") == 0))
    with pytest.warns(pr.RecurWarning, match="a hazard of 1 to 21 rows"):
        assert_allclose(weights(table, "~ age"), 1)


def test_an_extreme_weight_is_reported():
    rare = pl.col("id") <= 200
    table = pr.simulate.trial(400, 2, dropout="none").with_columns(rare=rare)
    table = table.filter(~rare | (pl.col("time") == 0) | (pl.col("id") == 1))
    with pytest.warns(pr.RecurWarning, match="largest weight is 200.0"):
        weights(table, "~ rare")
    with pytest.warns(pr.RecurWarning, match="lowered to 0.95 on 1 row"):
        assert weights(table, "~ rare", model="additive").max() == pytest.approx(20)


def test_an_aliased_term_is_reported_and_changes_no_weight():
    with pytest.warns(pr.RecurWarning, match="is constant or a combination"):
        assert_allclose(weights(formula="~ y + x + I(2 * x)"), WEIGHTS, rtol=1e-9)


def test_an_end_that_nobody_reaches_is_reported():
    with pytest.warns(pr.RecurWarning, match="nobody is observed at `end`"):
        weights(end=9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ x"}, "nothing before"),
        ({"formula": "~ 0 + I(0 * x)"}, "always 0"),
        ({"formula": "~ z"}, "no column `z`"),
        ({"formula": "~ dynamic(x)"}, "no meaning"),
        ({"truncate": 0.01}, "from 0.5 to 1"),
        ({"truncate": 10}, "from 0.5 to 1"),
        ({"model": "cox"}, "must be one of"),
        ({"entry": "~ y"}, "`y` changes within subject"),
        ({"name": "x"}, "already has a column"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pr.RecurError, match=message):
        weights(**options)


def test_the_expression_multiplies_earlier_hazards_in_any_row_order():
    table = pl.DataFrame(
        {"id": [1, 2, 1, 1, 1], "time": [9, 0, 0, 2, 1], "h": [1.0, 0.3, 0.5, 0.75, None]}
    )
    assert table.select(pl.col("h").recur.ipw("time").over("id"))["h"].to_list() == [8, 1, 1, 2, 2]


@pytest.mark.parametrize(("hazards", "message"), [([1.0, 0], "hazard of 1"), ([-0.1, 0], "0 to 1")])
def test_the_expression_refuses_impossible_hazards(hazards, message):
    with pytest.raises(pl.exceptions.PolarsError, match=message):
        pl.DataFrame({"time": [0, 1], "h": hazards}).select(pl.col("h").recur.ipw("time"))
