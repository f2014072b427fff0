import json

import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from polars_recur.charts.description import Description
from polars_recur.charts.outline import outline
from polars_recur.labels import Labels
from polars_recur.models.fit import description_of
from tests.paper.conftest import fitted, visits


def test_a_description_follows_tidy_and_survives_json(any_fit):
    description = description_of(any_fit)
    assert [each.name for each in description.coefficients] == any_fit.tidy()["term"].to_list()
    assert Description.from_json(json.loads(json.dumps(description.to_json()))) == description
    shown = {at for line in outline(description) for at in line.positions}
    assert shown == set(range(any_fit.tidy().height))
    assert description.call.lstrip("( \n").startswith("pr.")


def test_levels_and_curves_are_grouped():
    labels = Labels.of({"treated": ("Arm", {0: "Placebo", 1: "Drug"}), "area": {"west": "W"}})
    lines = outline(description_of(fitted("gee")), labels)
    assert [(line.kind, line.label) for line in lines] == [
        ("estimate", "Intercept"),
        ("heading", "Arm"),
        ("reference", "Placebo"),
        ("estimate", "Drug"),
        ("heading", "area"),
        ("reference", "north"),
        ("estimate", "south"),
        ("estimate", "W"),
        ("curve", "age (spline, 3 df)"),
        ("heading", "Arm × area"),
        ("estimate", "Arm × south"),
        ("estimate", "Arm × W"),
    ]


@pytest.mark.parametrize("kind", ["proportional", "negative_binomial", "additive", "logistic"])
def test_the_sample_is_counted(kind):
    sample = description_of(fitted(kind)).sample
    assert (sample.n_subjects, sample.n_events) == (150, visits()["y"].sum())
    assert sample.person_time == visits().height


def test_every_ratio_has_one_method(any_fit):
    if (name := description_of(any_fit).ratio) is None or isinstance(any_fit, pr.Weighting):
        assert not hasattr(any_fit, "ratios")
        return
    tidy, own = any_fit.tidy(level=0.9), getattr(any_fit, f"{name}s")(level=0.9)
    assert own.rename({name: "ratio"}).equals(any_fit.ratios(level=0.9))
    np.testing.assert_allclose(own[name], np.exp(tidy["estimate"]))
    np.testing.assert_allclose(own["conf_low"], np.exp(tidy["conf_low"]))


def test_a_difference_has_no_ratio():
    with pytest.raises(pr.RecurError, match="logit, log or cloglog link"):
        pr.Panel(visits()).gee("y ~ treated", link="identity").ratios()


def test_the_call_holds_no_data():
    fit = pr.Panel(visits()).filter(pl.col("area") != "west").lag("y").gee("y ~ treated")
    call = description_of(fit).call
    assert "west" not in call
    assert call.replace("\n    ", "").strip("(\n").startswith('pr.Panel(frame, id="id"')
    assert '.gee("y ~ treated")' in call
