import copy
import gzip
import inspect
import json
import pickle
import warnings
from pathlib import Path

import duckdb
import joblib
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_recur as pr
from tests.data import real
from tests.paper.conftest import MAKERS, fitted, visits

pytestmark = pytest.mark.filterwarnings("ignore::polars_recur.RecurWarning")

NEW = visits().head(12).with_columns(pl.col("age") + 0.5)
ARGUMENTS = {
    "predict": [NEW],
    "mean_count": [NEW],
    "standardize": ["treated"],
    "residuals_by": ["treated"],
    "diagnostics": [2],
    "test_fit": [2],
}
WITH_ROWS = {
    *("residuals", "residuals_by", "score_residuals", "influence", "standardize", "eliminate"),
    *("bands", "test_supremum", "bootstrap", "sensitivity", "posterior", "last_runs", "imputed"),
    "event_probabilities",
}
NOT_RESULTS = {"save", "report", "plot", "has_rows", "wald", "wald_at", "contrast"}


def same(found, expected):
    if isinstance(expected, pl.DataFrame | pl.Series):
        assert_frame_equal(pl.DataFrame(found), pl.DataFrame(expected), rel_tol=1e-9, abs_tol=1e-12)
    elif isinstance(expected, np.ndarray):
        assert_allclose(found, expected, rtol=1e-12)
    else:
        assert repr(found) == repr(expected)


def answer(owner, name, **options):
    """Or the refusal."""
    try:
        member = getattr(owner, name)
        return member(*ARGUMENTS.get(name, []), **options) if callable(member) else member
    except pr.RecurError as error:
        return str(error)


def public(owner):
    return [name for name in dir(owner) if not name.startswith("_") and name not in NOT_RESULTS]


@pytest.mark.parametrize("kind", MAKERS)
def test_a_loaded_fit_gives_the_same_or_says_that_it_needs_the_rows(kind, tmp_path):
    fit = MAKERS[kind]()
    loaded = pr.load(pr.load(fit.save(tmp_path / "a.json")).save(tmp_path / "b.json"))
    assert type(loaded) is type(fit)
    assert repr(loaded) == repr(fit)
    same(pr.table(loaded, se="jackknife"), pr.table(fit, se="jackknife"))
    for name in public(fit):
        if name in WITH_ROWS:
            assert "needs the subjects' rows" in answer(loaded, name)
            continue
        same(answer(loaded, name), answer(fit, name))
        if inspect.ismethod(member := getattr(fit, name)) and name != "test_proportional":
            asked = {"se": "jackknife", "level": 0.8}
            options = {n: v for n, v in asked.items() if n in inspect.signature(member).parameters}
            same(answer(loaded, name, **options), answer(fit, name, **options))
    for name in set(public(fit.plot)) - {"mean_count"}:
        found = answer(loaded.plot, name)
        if isinstance(found, str):
            assert "needs the subjects' rows" in found or found == answer(fit.plot, name)
        else:
            assert found.title == answer(fit.plot, name).title


def test_a_loaded_fit_has_a_report_without_the_charts_of_subjects(tmp_path):
    loaded = pr.load(fitted("gee").save(tmp_path / "fit.json"))
    assert loaded.report(tmp_path / "fit.html").read_text(encoding="utf-8").count("<svg") == 1


@pytest.mark.parametrize("options", [{"strata": "sex"}, {"clock": "gap"}])
def test_mean_counts_at_any_time(options, tmp_path):
    rows = real("survival", "cgd")
    fit = pr.Intervals(rows, start="tstart", stop="tstop").proportional("status ~ treat", **options)
    loaded = pr.load(fit.save(tmp_path / "fit.json"))
    same(
        loaded.mean_count(rows[:9], at=[1, 99.5, 999]), fit.mean_count(rows[:9], at=[1, 99.5, 999])
    )
    same(loaded.predict(rows, at=200), fit.predict(rows, at=200))


def secret_rows():
    return visits().with_columns(
        id=pl.format("PATIENT{}", "id"),
        site=pl.format("CLINIC{}", "site"),
        name=pl.format("SURNAME{}", "id"),
        weight=70.123456789 + pl.col("id") * 7 % 13,
    )


MODELS = ["gee", "additive", "logistic", "proportional", "negative_binomial"]


@pytest.mark.parametrize("model", MODELS)
def test_a_file_has_no_id_or_value_and_a_pickle_no_unused_column(model, tmp_path):
    panel = pr.Panel(secret_rows(), cluster="site").filter(pl.col("name") != "nobody")
    fit = getattr(panel, model)("y ~ treated + weight")
    content = fit.save(tmp_path / "fit.json").read_text()
    assert not any(secret in content for secret in ("PATIENT", "CLINIC", "SURNAME", ".12345678"))
    assert b"SURNAME" not in pickle.dumps(fit)


def test_strata_that_are_subjects_are_not_saved(tmp_path):
    fit = pr.Panel(visits()).proportional("y ~ 1", strata="id")
    with pytest.raises(pr.RecurError, match="the strata are the subjects"):
        fit.save(tmp_path / "fit.json")


def test_every_fit_is_pickled_with_its_rows(any_fit, tmp_path):
    joblib.dump(any_fit, tmp_path / "fit.joblib")
    for other in (joblib.load(tmp_path / "fit.joblib"), copy.deepcopy(any_fit)):
        for name in {"tidy", "residuals", "posterior", "imputed"} & set(public(any_fit)):
            same(answer(other, name), answer(any_fit, name))
        same(other.tidy("jackknife"), any_fit.tidy("jackknife"))


@pytest.mark.parametrize("source", ["disk", "duckdb"])
@pytest.mark.parametrize("model", [*MODELS, "transition", "interval_logistic"])
def test_a_pickle_outlives_its_source(model, source, tmp_path):
    secret_rows().write_parquet(path := tmp_path / "rows.parquet")
    with duckdb.connect() as connection:
        table = path if source == "disk" else connection.read_parquet(str(path))
        fit = getattr(pr.Panel(table, block_rows=200), model)("y ~ treated")
        pickled, expected = pickle.dumps(fit), fit.tidy("jackknife")
        residuals = fit.residuals() if hasattr(fit, "residuals") else None
    path.unlink()
    assert b"SURNAME" not in pickled
    same(pickle.loads(pickled).tidy("jackknife"), expected)
    if residuals is not None:
        same(pickle.loads(pickled).residuals(), residuals)


def test_a_fit_is_pickled_after_its_connection_has_closed():
    rows = visits().to_arrow()
    with duckdb.connect() as connection:
        fit = pr.Panel(connection.from_arrow(rows)).additive("y ~ treated")
    same(pickle.loads(pickle.dumps(fit)).tidy(), fit.tidy())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged: it is cut short"),
        (lambda text: "", "damaged: it is empty"),
        (lambda text: text.replace('"n_subjects":150', '"n_subjects":151'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "upgrade polars-recur"),
        (lambda text: '{"a": 1}', "not a saved fit"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, message, tmp_path):
    path = fitted("weighting").save(tmp_path / "fit.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(pr.DataError, match=message):
        pr.load(path)


@pytest.mark.parametrize("kind", MAKERS)
def test_format_1_opens(kind, tmp_path):
    """Never regenerate the fixture. Beside each file it has what its fit gave."""
    content = gzip.decompress((Path(__file__).parent / "format_1.json.gz").read_bytes())
    stored = json.loads(content)[kind]
    (tmp_path / "fit.json").write_text(stored["file"])
    with warnings.catch_warnings(action="error"):
        fit = pr.load(tmp_path / "fit.json")
    assert fit.tidy()["estimate"].to_list() == stored["estimates"]
    assert fit.tidy("jackknife")["std_error"].to_list() == pytest.approx(stored["jackknife"])
    assert "Subjects" in repr(pr.table(fit))
    assert pr.forest(fit).layer
    if "predictions" in stored:
        assert_allclose(fit.predict(pl.DataFrame(stored["new"])), stored["predictions"])
