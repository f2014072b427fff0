"""How a table is read: what must not matter, and what is refused."""

from datetime import date, timedelta

import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_recur as pr
from tests.by_hand import transition as by_hand

FORMULA = "y ~ treated + x"
SEEN = pl.col("y").is_not_null()
AS_DATE = pl.lit(date(2001, 1, 1)) + pl.duration(weeks=pl.col("time"))


def assert_same(fit, other):
    assert fit.loglik == pytest.approx(other.loglik, rel=1e-11)
    assert (fit.n_subjects, fit.n_rows) == (other.n_subjects, other.n_rows)
    assert_allclose(fit.tidy()[:, 2:4], other.tidy()[:, 2:4], atol=1e-6)


@pytest.fixture(scope="module")
def plain(visits):
    return visits.recur.transition(FORMULA)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda t: t.filter(SEEN), {}),
        (lambda t: t.with_columns(pl.col("y").cast(pl.Float64).fill_null(float("nan"))), {}),
        (lambda t: t.with_columns(x=pl.when(SEEN).then("x")), {}),
        (lambda t: t.with_columns(pl.col("y").replace_strict({0: "no", 1: "Yes"})), {}),
        (lambda t: t.sample(fraction=1, shuffle=True, seed=0), {"block_rows": 700}),
        (lambda t: t.filter(SEEN).lazy(), {"block_rows": 500}),
        (lambda t: t.with_columns(id=pl.format("s{}", "id").cast(pl.Categorical)), {}),
        (lambda t: t.with_columns(time=AS_DATE), {"every": "1w", "end": date(2001, 3, 26)}),
        (lambda t: t.with_columns(last=12.0), {"end": "last"}),
        (lambda t: pl.concat([t, t.filter(time=1).with_columns(time=0, y=None)]), {}),
        (lambda t: pl.concat([t, t.filter(time=1).with_columns(time=13, y=None)]), {}),
    ],
)
def test_the_form_of_the_table_changes_nothing(visits, plain, change, options):
    assert_same(change(visits).recur.transition(FORMULA, **options), plain)


def test_scale_and_origin_change_nothing(visits, plain):
    moved = visits.with_columns(x=pl.col("x") * 1e-3 + 5000).recur.transition(FORMULA)
    a, b = (fit.tidy().filter(pl.col("term") != "Intercept") for fit in (moved, plain))
    assert_allclose(a["statistic"], b["statistic"], atol=1e-5)


def test_levels_without_an_intercept(visits, plain):
    fit = visits.recur.transition("y ~ 0 + C(treated) + x")
    assert fit.loglik == pytest.approx(plain.loglik)
    difference = fit.contrast({"miss/C(treated)[1]": 1, "miss/C(treated)[0]": -1})
    assert_allclose(difference[:, 1:3], plain.tidy().filter(model="miss", term="treated")[:, 2:4])


@pytest.fixture(scope="module")
def as_dropout(visits):
    return visits.recur.transition(FORMULA, last_run="dropout")


def test_a_last_run_can_be_taken_for_dropout(visits, as_dropout):
    gone = pl.col("time") > pl.col("time").filter(SEEN).max().over("id")
    table = visits.with_columns(status=pl.when(gone).then(pl.lit(" Dropout")).otherwise("status"))
    assert_same(table.recur.transition(FORMULA, status="status"), as_dropout)


def test_with_status_absent_rows_inside_follow_up_are_missed(visits, fit):
    returns = pl.col("time") < pl.col("time").filter(SEEN).max().over("id")
    table = visits.filter(SEEN | ~returns).with_columns(pl.col("status").cast(pl.Categorical))
    assert_same(table.recur.transition(FORMULA, status="status"), fit)


def test_the_status_of_grid_takes_it_for_dropout_and_says_so(visits, as_dropout):
    panel = pr.Panel(visits.filter(SEEN).drop("status")).grid("y")
    fit = panel.transition(FORMULA, status="status")
    assert_same(fit, as_dropout)
    assert "do not read" in fit.cautions[0]


def test_late_entry_with_its_own_end_is_the_same_study(visits, plain):
    table = visits.filter(SEEN).with_columns(
        time=pl.col("time") + pl.col("id") % 7, last=12 + pl.col("id") % 7
    )
    assert_same(table.recur.transition(FORMULA, end="last"), plain)


def test_visits_after_the_end_are_left_out_and_counted(visits):
    fit = visits.recur.transition(FORMULA, end=9, eta=0)
    assert_same(fit, visits.filter(pl.col("time") <= 9).recur.transition(FORMULA, eta=0))
    n_later = visits.filter(SEEN, pl.col("time") > 9).height
    assert f"{n_later:,} visits observed after the end" in repr(fit)


def test_time_is_true_at_absent_rows_and_other_columns_are_carried(visits):
    table = visits.with_columns(copy=pl.col("time"))
    whole, seen = table.recur.transition("y ~ time", eta=0), table.filter(SEEN)
    assert_same(seen.recur.transition("y ~ time", eta=0), whole)
    assert_same(table.recur.transition("y ~ copy", eta=0), whole)
    assert "Carried forward" not in repr(whole)

    carried = seen.recur.transition("y ~ copy + x", eta=0)
    stale = table.with_columns(copy=pl.when(SEEN).then("copy").forward_fill().over("id"))
    assert_same(carried, stale.recur.transition("y ~ copy + x", eta=0))
    assert f"Carried forward  `copy` {carried.posterior().height:,} values" in repr(carried)


def test_a_history_column_that_goes_stale_says_so(visits):
    def fit(table):
        return pr.Panel(table).rate("y").transition("y ~ x", missing="~ y_rate", eta=0)

    with pytest.warns(pr.RecurWarning, match="history columns .'y_rate'"):
        fit(visits.filter(SEEN))
    assert "CAUTION" not in repr(fit(visits))


def test_subjects_with_null_covariates_are_left_out_and_counted(visits):
    unknown = pl.col("id") <= 20
    fit = visits.with_columns(x=pl.when(~unknown).then("x")).recur.transition(FORMULA)
    assert_same(fit, visits.filter(~unknown).recur.transition(FORMULA))
    assert "with null covariates (`x` " in repr(fit)
    assert fit.posterior().filter(unknown)["probability"].is_null().all()


def test_a_visit_with_a_null_covariate_still_gives_its_lag(visits):
    whole = visits.with_columns(y="true_y", status=pl.lit("observed"))
    fit = whole.with_columns(x=pl.when(pl.col("time") != 5).then("x")).recur.transition("y ~ x")
    effects = by_hand.effects_of(fit.tidy(), fit.tidy()["estimate"])
    pieces = [part for rows in by_hand.subjects_of(whole) for part in (rows[:4], rows[4:])]
    assert fit.loglik == pytest.approx(by_hand.loglik(effects, pieces))


def test_holes_in_a_covariate_beside_missed_visits_say_so(visits):
    holed = visits.with_columns(x=pl.when(pl.col("time") != 5).then("x"))
    with pytest.warns(pr.RecurWarning, match="overstates the probability of being missed"):
        holed.recur.transition(FORMULA, eta=0)


@pytest.mark.parametrize(
    ("y", "status", "message"),
    [
        ([0, 1, None], "observed observed observed", "outcome is null, first at `id` 1, `time` 3"),
        ([0, 1, 1], "observed missed observed", "there is an outcome"),
        ([0, None, 1], "observed dropout observed", "dropout is final"),
        ([0, None, None], "observed missed dropout", "follows a missed one"),
        ([0, 1, None], "observed observed lost", "but has 'lost'"),
    ],
)
def test_a_contradictory_status_is_refused(y, status, message):
    table = pl.DataFrame({"id": 1, "time": [1, 2, 3], "y": y, "status": status.split()})
    with pytest.raises(pr.DataError, match=message):
        table.recur.transition("y ~ 1", status="status")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"order": 5}, "`order` must be one of 1, 2, 3, 4"),
        ("y ~ x", {"order": 0}, "`order` must be"),
        ("y ~ x", {"eta": "high"}, "`eta` must be a number"),
        ("y ~ x", {"eta": float("nan")}, "`eta` must be a number"),
        ("y ~ x", {"eta": {"drop_out": 1}}, "did you mean `dropout`"),
        ("y ~ x", {"status": "state"}, "did you mean `status`"),
        ("y ~ x", {"status": "treated"}, "must hold the words"),
        ("y ~ x", {"status": "status", "end": 5}, "leave out `end`"),
        ("y ~ x", {"last_run": "missed"}, "`last_run` must be one of"),
        ("y ~ x", {"status": "status", "last_run": "dropout"}, "leave out `last_run`"),
        ("y ~ x", {"end": "time"}, "one value for each subject"),
        ("y ~ x", {"end": date(2001, 1, 1)}, "must be a time like those in `time`"),
        ("y ~ x", {"end": timedelta(1)}, "must be a time"),
        ("y ~ x", {"end": -5}, "check any `end=`"),
        ("y ~ x", {"missing": "y ~ x"}, "nothing before `~`"),
        ("y ~ x", {"missing": "~ x:y"}, "add it themselves"),
        ("y ~ x + y_lag1", {}, "adds `y_lag1` itself"),
        ("x ~ treated", {}, "must hold 0/1"),
        ("I(0 * y) ~ x", {}, "nothing to model"),
    ],
)
def test_bad_options_are_refused(visits, formula, options, message):
    with pytest.raises(pr.RecurError, match=message):
        visits.recur.transition(formula, **options)


def test_tables_with_nothing_to_fit_are_refused(visits):
    with (
        pytest.raises(pr.FitError, match="`every=`"),
        pytest.warns(pr.RecurWarning, match="every=7"),
    ):
        visits.with_columns(pl.col("time") * 7).recur.transition(FORMULA)
    with pytest.raises(pr.DataError, match="never observed"):
        visits.with_columns(y=None).recur.transition(FORMULA)
    with pytest.raises(pr.FitError, match="null covariates"):
        visits.with_columns(x=None).recur.transition(FORMULA)


def test_too_many_missed_visits_are_refused_before_any_is_made(visits):
    typo = pl.when(pl.col("time") == 12).then(20_010_101).otherwise("time")
    with pytest.raises(pr.DataError, match=r"at most.*mistyped time"):
        visits.with_columns(time=typo).recur.transition(FORMULA)
