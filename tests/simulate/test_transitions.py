import math

import polars as pl
import pytest

import polars_recur as pr


def test_it_is_seeded():
    assert pr.simulate.transitions(20, 5).equals(pr.simulate.transitions(20, 5, seed=0))
    assert not pr.simulate.transitions(20, 5).equals(pr.simulate.transitions(20, 5, seed=1))


def test_moves_have_the_stated_chances():
    flat = {model: {"x": 0, "treated": 0} for model in ("event", "miss", "dropout", "return")}
    visits = pr.simulate.transitions(20_000, 10, effects=flat).with_columns(
        before=pl.col("status").shift().over("id"), lag=pl.col("true_y").shift().over("id")
    )
    assert visits.select(pl.when(status="observed").then("true_y"))["true_y"].equals(visits["y"])
    assert (visits.filter(before="dropout")["status"] == "dropout").all()
    assert visits.filter(before="missed", status="dropout").is_empty()

    def assert_share(flags, chance):
        assert abs(flags.mean() - chance) < 4 * math.sqrt(chance * (1 - chance) / len(flags))

    assert_share(visits.filter(lag=1)["true_y"], 1 / (1 + math.exp(-1)))
    miss, dropout = math.exp(-1.5), math.exp(-3.3)
    leaving = visits.filter(before="observed", true_y=1)["status"]
    assert_share(leaving == "missed", miss / (1 + miss + dropout))
    assert_share(leaving == "dropout", dropout / (1 + miss + dropout))
    returning = visits.filter(before="missed", true_y=1)["status"]
    assert_share(returning == "observed", 1 / (1 + math.exp(0.2)))


@pytest.mark.parametrize(
    "effects", [{"x": 1}, {"miss": 1}, {"miss": {"z": 1}}, {"miss": {"y": ""}}]
)
def test_unknown_effects_are_refused(effects):
    with pytest.raises(pr.RecurError):
        pr.simulate.transitions(effects=effects)
