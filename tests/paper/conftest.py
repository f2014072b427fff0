import warnings
from functools import cache

import polars as pl
import pytest

import polars_recur as pr


@cache
def visits():
    return pr.simulate.trial(150, dropout="none").with_columns(
        site=pl.col("id") % 50,
        area=pl.col("id").mod(3).replace_strict({0: "north", 1: "south", 2: "west"}),
        age=20.0 + pl.col("id") * 7 % 41,
    )


def _panel(**keys):
    return pr.Panel(visits(), **keys)


MAKERS = {
    "gee": lambda: _panel(cluster="site").gee("y ~ treated * area + spline(age, df=3)"),
    "proportional": lambda: _panel().proportional("y ~ treated + area"),
    "negative_binomial": lambda: _panel().negative_binomial("y ~ treated + log(age)"),
    "additive": lambda: (
        _panel().rate("y").additive("y ~ area + const(treated) + spline(age, df=2)")
    ),
    "logistic": lambda: _panel().rate("y").logistic("y ~ treated + area"),
    "transition": lambda: pr.Panel(pr.simulate.transitions(120, 8)).transition(
        "y ~ x", status="status", eta=0.5
    ),
    "interval": lambda: pr.Panel(pr.simulate.screening(100, seed=1)).interval_logistic(
        "event ~ x1"
    ),
    "joint": lambda: pr.joint(pr.simulate.severities(40), severity="severity", group="group"),
    "weighting": lambda: pr.Panel(pr.simulate.trial(150)).ipw("y", "~ y").weighting(),
}


@cache
def fitted(kind):
    with warnings.catch_warnings(action="ignore", category=pr.RecurWarning):
        return MAKERS[kind]()


@pytest.fixture(params=MAKERS)
def any_fit(request):
    return fitted(request.param)
