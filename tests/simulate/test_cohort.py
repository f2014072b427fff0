import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

COMPLETE = {"late_entry": 0, "gaps": 0, "dropout": 0}


@pytest.fixture(scope="module")
def cohort():
    return pr.simulate.cohort()


def test_the_seed_decides_everything():
    assert_frame_equal(pr.simulate.cohort(20, 30, seed=4), pr.simulate.cohort(20, 30, seed=4))
    assert not pr.simulate.cohort(20, 30, seed=4).equals(pr.simulate.cohort(20, 30, seed=5))


@pytest.mark.parametrize(("n_subjects", "n_days"), [(1, 1), (1, 50), (30, 2)])
def test_every_child_is_seen_at_any_size(n_subjects, n_days):
    table = pr.simulate.cohort(n_subjects, n_days, late_entry=1, gaps=1, dropout=1)
    assert table["child"].to_list() == list(range(1, n_subjects + 1))
    assert table["day"].is_between(1, n_days).all()


def test_it_has_the_shape_of_blue_bay(cohort):
    children = cohort.group_by("child").agg(
        pl.first("male", "poor", "opensew"),
        late=pl.min("day") > 1,
        left=pl.max("day") < 455 - 28,
        missed=1 - pl.len() / (pl.max("day") - pl.min("day") + 1),
    )
    assert (len(children), cohort["day"].min(), cohort["day"].max()) == (926, 1, 455)
    paper = {"male": 0.47, "poor": 0.61, "opensew": 0.16, "late": 0.16, "left": 0.21, "missed": 0.2}
    # Three standard errors of a share of 926 children are at most 0.05.
    assert children.select(paper.keys()).mean().row(0, named=True) == pytest.approx(paper, abs=0.05)


def test_children_age(cohort):
    at_start = cohort.group_by("child").agg(age=pl.col("age") - pl.col("day") * 12 / 365.25)
    assert (at_start["age"].list.max() - at_start["age"].list.min()).max() < 1e-9
    assert (cohort["young"] == (cohort["age"] <= 12)).all()
    assert (cohort["older"] == (cohort["age"] > 24)).all()


def test_onsets_happen_at_the_true_risk(cohort):
    for _, rows in cohort.group_by(pl.col("true_risk") > 0.02):
        variance = (rows["true_risk"] * (1 - rows["true_risk"])).sum()
        assert abs(rows["true_onset"].sum() - rows["true_risk"].sum()) < 3 * variance**0.5


def test_fever_and_vomiting_come_with_illness(cohort):
    well, ill = cohort.group_by("ill").agg(pl.mean("fever", "vomit")).sort("ill").drop("ill").rows()
    assert all(during > 5 * otherwise > 0 for during, otherwise in zip(ill, well, strict=True))


def test_without_frailty_the_risk_is_the_sum_of_the_effects():
    table = pr.simulate.cohort(100, 120, frailty=0, effects={"poor": 0.02}, **COMPLETE)
    table = table.recur.episodes("ill", id="child", time="day").with_columns(Intercept=1)
    effects = {**pr.simulate.COHORT_EFFECTS, "poor": 0.02}
    risk = sum(effect * table[name] for name, effect in effects.items()) * table["ill_at_risk"]
    assert len(table) == 100 * 120
    assert (table["true_risk"] - risk).abs().max() < 1e-15
    assert (table["ill_onset"] == table["true_onset"]).all()


def test_frailty_has_mean_one_and_the_given_variance():
    flat = dict.fromkeys(pr.simulate.COHORT_EFFECTS, 0.0) | {"Intercept": 0.01}
    frailty = pr.simulate.cohort(20_000, 1, frailty=0.3, effects=flat)["true_risk"] / 0.01
    assert (frailty.mean(), frailty.var()) == pytest.approx((1, 0.3), abs=0.015)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_subjects": 0}, "`n_subjects` must be a whole number"),
        ({"gaps": 17}, "`gaps` must be a number, from 0 to 1"),
        ({"frailty": -1}, "`frailty` must be a number"),
        ({"effects": {"mal": 0.1}}, "no effect `mal`; did you mean `male`"),
        ({"effects": {"male": float("nan")}}, "`male` must be a number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pr.RecurError, match=message):
        pr.simulate.cohort(**options)
