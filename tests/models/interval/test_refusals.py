import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr


def cautioned(table, formula, match, **options):
    with pytest.warns(pr.RecurWarning, match=match):
        fit = pr.Panel(table).interval_logistic(formula, **options)
    assert "CAUTION" in repr(fit)
    return fit


def unknown_terms(fit):
    return fit.tidy().filter(pl.col("estimate").is_null(), pl.col("p_value").is_null())["term"]


def with_rows(visits, **columns):
    return pl.concat([visits, pl.DataFrame(columns)], how="diagonal_relaxed")


def test_too_few_iterations(visits):
    assert not cautioned(visits, "event ~ x", "did not converge", max_iterations=2).converged


@pytest.mark.parametrize("term", ["I(2 * x + 1)", "I(0 * x + 0.1)", "I(0 * x)"])
def test_an_aliased_term(visits, term):
    fit = cautioned(visits, f"event ~ x + {term}", "leaves out")
    assert unknown_terms(fit).to_list() == [term]
    assert_frame_equal(fit.tidy()[:2], visits.recur.interval_logistic("event ~ x").tidy())


@pytest.mark.parametrize("event", [0, 1])
@pytest.mark.parametrize(("code", "lost"), [(1, ["site"]), (0, ["Intercept", "site"])])
def test_a_group_with_one_outcome(visits, event, code, lost):
    table = visits.with_columns(site=1 - code)
    table = with_rows(table, id=[-1, -2], time=1, event=event, x=[0.0, 1.0], site=code)
    fit = cautioned(table, "event ~ x + site", "cannot identify")
    assert unknown_terms(fit).to_list() == lost
    assert_frame_equal(fit.tidy()[1], visits.recur.interval_logistic("event ~ x").tidy()[1])
    assert fit.wald("site")["p_value"].item() is None
    assert unknown_terms(table.recur.interval_logistic("event ~ x + site", ridge=1)).is_empty()


def test_complete_separation():
    table = pr.simulate.screening(100, censored=0, effects={"Intercept": -67_000, "x1": 10_000})
    assert len(unknown_terms(cautioned(table, "event ~ x1", "cannot identify"))) == 2


def test_a_time_that_nobody_attended():
    table = pr.simulate.screening(censored=0, effects={"Intercept": -1.5, "x1": 0})
    table = table.with_columns(pl.col("time").replace(3, 4)).unique(["id", "time"], keep="last")
    fit = cautioned(table, "event ~ C(time)", "cannot identify")
    assert unknown_terms(fit).to_list() == ["C(time)[T.3]", "C(time)[T.4]"]
    assert "Nobody at risk attended at 3." in repr(fit)


def test_a_forgotten_spacing(visits):
    cautioned(visits.with_columns(pl.col("time") * 6), "event ~ x", "6 units apart.*every=6")


def test_subjects_left_out_are_counted():
    table = pr.simulate.screening(50)
    more = with_rows(
        table, id=[-1, -2, -3, -3], time=[3, 3, 1, 2], event=[1, 0, 0, 1], x1=[6.0, 6.0, None, None]
    )
    fit = more.recur.interval_logistic("event ~ x1")
    assert (fit.n_subjects, fit.n_rows) == (50, len(table))
    assert_frame_equal(fit.tidy(), table.recur.interval_logistic("event ~ x1").tidy())
    assert (
        "1 subject with the event on entry (left-censored); 1 subject not seen after entry; "
        "1 subject with no value of `x1`"
    ) in repr(fit)


@pytest.mark.parametrize(
    ("change", "error", "match"),
    [
        ({"event": 0}, pr.FitError, "no subject at risk has an event"),
        ({"event": 1}, pr.FitError, "every visit at risk has the event"),
        ({"event": 2}, pr.DataError, "must hold 0/1"),
        ({"event": None}, pr.DataError, "no row has an observed outcome"),
        ({"x": None}, pr.FitError, "no value of `x`"),
        ({"x": pl.date(2020, 1, 1)}, pr.DataError, "needs numbers"),
    ],
)
def test_bad_tables(visits, change, error, match):
    with pytest.raises(error, match=match):
        visits.with_columns(**change).recur.interval_logistic("event ~ x")


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"ridge": -1}, "`ridge`"),
        ({"ridge": float("nan")}, "`ridge`"),
        ({"baseline": "no"}, "`baseline`"),
        ({"max_iterations": 0}, "`max_iterations`"),
        ({"ordinal": "X"}, "did you mean `x`"),
        ({"ordinal": 3}, "not a covariate"),
        ({"ordinal": ["grade"]}, "needs an order"),
    ],
)
def test_bad_options(visits, options, match):
    table = visits.with_columns(grade=pl.col("arm").replace_strict({0: "low", 1: "high"}))
    with pytest.raises(pr.RecurError, match=match):
        table.recur.interval_logistic("event ~ x + grade", **options)


@pytest.mark.parametrize("values", [{}, "x", {"z": 1}, {"x": None}, {"x": float("inf")}])
def test_bad_hypotheses(visits, values):
    with pytest.raises(pr.RecurError):
        visits.recur.interval_logistic("event ~ x").wald_at(values)


def test_a_mistyped_time_is_refused_before_its_visits_are_made(visits):
    table = with_rows(visits, id=-1, time=[1, 2_000_000_000], event=0, x=0.0)
    refused = pytest.raises(pr.DataError, match=r"fit in 4 GB.*about 600 GB.*mistyped time")
    with refused, pytest.warns(pr.RecurWarning, match="far from the other times"):
        table.recur.interval_logistic("event ~ x")
