import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from polars_recur import errors


def test_one_except_clause_catches_every_error():
    assert issubclass(pr.DataError, pr.RecurError)
    assert issubclass(pr.FitError, pr.RecurError)


def test_a_warning_points_at_the_users_line():
    table = pl.DataFrame({"id": range(4), "time": 1, "y": [0, 1, 1, 0], "g": ["a", "a", "A", "A"]})
    with pytest.warns(pr.RecurWarning) as caught:
        table.recur.additive("y ~ g")
    assert caught[0].filename == __file__


def test_evidence_is_short_and_shows_spaces():
    assert errors.listing(["a ", 1, None]) == "'a ', 1, None"
    assert errors.listing(range(1202), most=2) == "0, 1 and 1,200 more"
    assert [errors.plural(n, "row") for n in (0, 1, 1200)] == ["0 rows", "1 row", "1,200 rows"]


def test_a_suggestion_is_the_nearest_name_or_else_all():
    assert errors.suggestion("AGE", ["sex", " Age"]) == "did you mean ` Age`?"
    assert errors.suggestion("weight", ["sex", "id"]) == "choose from 'sex', 'id'"
    assert errors.suggestion("aeg", ["sex", "age"]) == "did you mean `age`?"
    assert errors.suggestion("village", ["ill_rate"]) == "choose from 'ill_rate'"


@pytest.mark.parametrize("value", [0, 1.0, True, "1", None])
def test_a_whole_number_is_an_integer_in_range(value):
    errors.check_whole("k", np.int8(1), least=1)
    with pytest.raises(
        pr.RecurError, match=f"`k` must be a whole number, 1 or more; got {value!r}"
    ):
        errors.check_whole("k", value, least=1)


@pytest.mark.parametrize("value", [-0.1, 1.1, float("nan"), "0.5", None])
def test_a_number_is_real_and_in_range(value):
    errors.check_number("p", np.float32(1), least=0, most=1)
    with pytest.raises(pr.RecurError, match="`p` must be a number, from 0 to 1"):
        errors.check_number("p", value, least=0, most=1)


def test_a_bad_choice_lists_the_good_ones():
    with pytest.raises(pr.RecurError, match="`se` must be one of 'a', 'b'; got 'c'"):
        errors.check_choice("se", "c", ["a", "b"])


def test_a_missing_package_names_its_extra():
    assert errors.import_extra("numpy", extra="files", purpose="Reading") is np
    with pytest.raises(pr.RecurError, match=r"Reading needs .*`polars-recur\[files\]`"):
        errors.import_extra("polars_recur.absent", extra="files", purpose="Reading")


def test_a_name_that_polars_takes_for_a_pattern_is_refused_only_when_used():
    panel = pr.Panel(pl.DataFrame({"id": [1], "time": [1], "y": [0], "^a$": [0.5]}))
    assert panel.lag("y").collect().columns == ["id", "time", "y", "^a$", "y_lag1"]
    with pytest.raises(pr.DataError, match="for a pattern"):
        panel.lag("^a$")
