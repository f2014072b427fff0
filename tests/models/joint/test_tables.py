"""What `joint` takes, what makes no difference, and what it refuses."""

import duckdb
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_recur as pr

ID, GROUP, TIME, SEVERITY = (pl.col(name) for name in ("id", "group", "time", "severity"))
EVENTS = pr.simulate.severities(60, mu={"a": [0, 1, 2], "b": [3, 2, 1]}, delta=0, gamma=0.4)


def fit_of(events, **options):
    return pr.joint(events, **{"severity": "severity", "group": "group"} | options)


def assert_same(fit, other):
    assert_allclose(fit.tidy().drop("term"), other.tidy().drop("term"), rtol=1e-7, atol=1e-12)
    assert fit.loglik == pytest.approx(other.loglik, rel=1e-12)


@pytest.fixture(scope="module")
def base():
    return fit_of(EVENTS)


FORMS = {
    "lazy": lambda events: events.lazy(),
    "pandas": lambda events: events.to_pandas(),
    "arrow": lambda events: events.to_arrow(),
    "duckdb": lambda events: duckdb.from_arrow(events.to_arrow()),
    "shuffled": lambda events: events.sample(fraction=1, shuffle=True, seed=0),
    "nan": lambda events: events.with_columns(SEVERITY.fill_null(np.nan)),
    "text ids": lambda events: events.with_columns(ID.cast(pl.String)),
    "huge ids": lambda events: events.with_columns(ID + 2**62),
    "categorical": lambda events: events.reverse().cast({"group": pl.Categorical}),
    "boolean groups": lambda events: events.with_columns(GROUP == "b"),
    "dates": lambda events: events.with_columns(time=pl.date(2020, TIME, 1)),
    "named occasions": lambda events: events.with_columns(time=pl.format("visit {}", TIME)),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_table_changes_nothing(base, form):
    assert_same(fit_of(FORMS[form](EVENTS)), base)


def test_the_namespace_and_names_that_clash_with_ours(base):
    names = {"severity": "count", "id": "rows", "time": "group", "group": "time"}
    assert_same(EVENTS.rename(names).lazy().recur.joint(**names), base)


def test_keys_keep_their_type_and_an_enum_its_order(base):
    arms = pl.Enum(["unused", "b", "a"])
    means = fit_of(EVENTS.with_columns(GROUP.cast(arms), time=pl.date(2020, TIME, 1))).means()
    assert means.columns == ["group", "time", "mu", "mu_se", "rate", "rate_se"]
    assert means.dtypes[:2] == [arms, pl.Date]
    assert means["group"].to_list() == list("bbbaaa")
    assert_allclose(means["mu"], np.roll(base.means()["mu"], 3))


@pytest.mark.parametrize(("scale", "origin"), [(1e-9, 0), (-1e9, 0), (1, 1e7)])
def test_the_units_of_severity_only_rescale(base, scale, origin):
    fit = fit_of(EVENTS.with_columns(SEVERITY * scale + origin))
    means = fit.means().with_columns((pl.col("mu") - origin) / scale, pl.col("mu_se") / abs(scale))
    assert_frame_equal(means, base.means(), rel_tol=1e-6)
    assert_frame_equal(fit.test_profiles(), base.test_profiles(), rel_tol=1e-6)
    assert fit.loglik + fit.n_events * np.log(abs(scale)) == pytest.approx(base.loglik)


def test_absent_rows_need_a_meaning(base):
    log = EVENTS.filter(SEVERITY.is_not_null() | (TIME == 1))
    first = EVENTS.filter(SEVERITY.is_null(), TIME > 1).row(0, named=True)
    with pytest.raises(pr.DataError, match=rf"`id` {first['id']}, `time` {first['time']}.*absent="):
        fit_of(log)
    zero, unobserved = (fit_of(log, absent=absent) for absent in ("zero", "unobserved"))
    assert_same(zero, base)
    assert f"{len(EVENTS) - len(log)} with no row taken as zero" in repr(zero)
    assert unobserved.means()["rate"].sum() > zero.means()["rate"].sum()


def test_one_group(base):
    fit = fit_of(EVENTS.filter(GROUP == "a"), group=None)
    assert fit.tidy()["term"].to_list()[5:] == ["mu[1]", "mu[2]", "mu[3]"]
    assert fit.means()["group"].to_list() == ["all"] * 3
    assert fit.test_profiles().select("test", "df").rows() == [("flat", 2)]
    assert (base.n_subjects, base.n_rows) == (60, len(EVENTS))
    assert base.n_events == EVENTS["severity"].count()


def _changed(column, value):
    first = pl.int_range(pl.len()) == 0
    return EVENTS.with_columns(pl.when(first).then(pl.lit(value)).otherwise(column).alias(column))


UNFIT = {
    "there are no events: `severity` is null": EVENTS.with_columns(severity=None),
    "there are no events: the table has no rows": EVENTS.clear(),
    "no subject has two events in one occasion": EVENTS.unique(["id", "time"]),
    r"all events are at one occasion \(`time` 2\)": EVENTS.filter(TIME == 2),
    "each subject has events at one occasion only": EVENTS.with_columns(ID * 10 + TIME),
    "`rho` is 1": EVENTS.with_columns((SEVERITY * 0 + SEVERITY.mean()).over("id", "time")),
    "no group has two subjects": EVENTS.with_columns(group=ID),
}
BROKEN = {
    "one group; found 1 subject.*`id` 1.*'a', 'b'": _changed("group", "b"),
    "every row needs.*found 1 exception.*`id` None": _changed("id", None),
    "every row needs.*`time` nan": _changed("time", np.nan),
    "every row needs.*`group` None": _changed("group", None),
    "must be finite": _changed("severity", -np.inf),
    "occasion's only row": pl.concat([EVENTS, EVENTS.drop_nulls()[0].with_columns(severity=None)]),
    "must be a number": EVENTS.cast({"severity": pl.String}),
    "plain values": EVENTS.with_columns(pl.concat_list(ID)),
    "2,000 at most": pr.simulate.severities(200).with_columns(time=pl.int_range(pl.len())),
    "did you mean `Severity`": EVENTS.rename({"severity": "Severity"}),
}


@pytest.mark.parametrize("message", UNFIT | BROKEN)
def test_refusals(message):
    with pytest.raises(pr.FitError if message in UNFIT else pr.DataError, match=message):
        fit_of((UNFIT | BROKEN)[message], absent="zero")


@pytest.mark.parametrize(
    "option",
    [{"counts": "nb"}, {"absent": 0}, {"se": "hc3"}, {"max_iterations": 0}, {"group": "id"}],
)
def test_bad_options(option):
    with pytest.raises(pr.RecurError, match=f"`{next(iter(option))}`"):
        fit_of(EVENTS, **option)


def test_groups_that_differ_only_in_spelling_draw_a_warning():
    with pytest.warns(pr.RecurWarning, match="differ only by case or spaces"):
        fit_of(EVENTS.with_columns(GROUP.replace("b", "A ")))
