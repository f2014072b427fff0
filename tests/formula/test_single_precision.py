"""A number that the user types means the value that a Float32 column shows."""

import numpy as np
import polars as pl
import pytest

import polars_recur as pr

TEMP = pl.col("temp")


@pytest.fixture(params=[pl.Float32, pl.Float16], ids=str)
def panel(request):
    temp = pl.Series([37.8, 36.6, 38.4, 36.9] * 50).cast(request.param)
    y = [1, 0, 0, 0] * 25 + [0, 1, 1, 0] * 20 + [1, 1, 1, 1] * 5
    return pr.Panel(pl.DataFrame({"id": range(200), "time": 1, "temp": temp, "y": y}))


@pytest.mark.parametrize(
    ("outcome", "share"),
    [("temp >= 37.8", 0.5), ("temp == 36.6", 0.25), ("temp > 38.4", 0), ("36.9 < temp", 0.5)],
)
def test_in_an_outcome(panel, outcome, share):
    fit = panel.gee(f"I(({outcome}) + y) ~ 1", family="gaussian")
    assert fit.tidy()["estimate"].item() == pytest.approx(share + 85 / 200)


def test_in_a_covariate_and_its_predictions(panel):
    fit = panel.additive("y ~ I(temp >= 37.8)")
    assert fit.predict(panel.collect()[:4]).to_list() == pytest.approx([0.55, 0.3, 0.55, 0.3])


@pytest.mark.parametrize(
    "condition",
    [
        TEMP >= 37.8,
        TEMP.ge(np.float64(37.8)),
        TEMP.is_in([37.8, 38.4]),
        TEMP.cast(pl.Float64).is_between(37.8, 38.4),
    ],
    ids=str,
)
def test_in_row_wise_verbs(panel, condition):
    assert panel.filter(condition).collect().height == 100
    assert panel.with_columns(x=pl.when(condition).then(TEMP)).collect()["x"].count() == 100


def test_types_stay_and_a_single_precision_literal_still_matches():
    table = pl.DataFrame({"id": 1, "time": [1, 2], "temp": pl.Series([37.8, 1], dtype=pl.Float32)})
    result = table.recur.with_columns(twice=TEMP * 2, hot=pl.lit(37.8, pl.Float32) == TEMP)
    assert (result["twice"].dtype, result["hot"].to_list()) == (pl.Float32, [True, False])


def test_levels_are_named_and_chosen_as_they_are_shown():
    dose = pl.Series([0.1, 0.3] * 50, dtype=pl.Float32)
    table = pl.DataFrame({"id": range(100), "time": 1, "dose": dose, "y": np.arange(100) % 3 == 0})
    terms = table.recur.gee("y ~ C(dose, ref=0.3)").tidy()["term"]
    assert terms[1] == "C(dose, ref=0.3)[T.0.1]"


def test_a_history_is_of_the_values_shown():
    temp = pl.Series([37.8, float("nan"), 1], dtype=pl.Float32)
    table = pl.DataFrame({"id": 1, "time": [1, 2, 3], "temp": temp})
    assert table.recur.count("temp")["temp_count"].to_list() == [0, 37.8, 37.8]
    assert table.select(TEMP.recur.rate("time"))["temp"].to_list() == [0, 37.8, 37.8]
