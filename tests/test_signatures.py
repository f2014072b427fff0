"""`help` and editors show the tables' methods as users call them."""

import inspect
import pydoc
from pathlib import Path
from typing import Self

import jedi
import polars as pl
import pytest

import polars_recur as pr
from polars_recur.docstrings import completed
from polars_recur.namespace import FrameNamespace


@pytest.mark.parametrize("owner", [pr.Panel, pr.Intervals, pr.Counts, FrameNamespace])
def test_help_shows_nothing_internal(owner):
    for name, method in inspect.getmembers(owner, inspect.isfunction):
        if not name.startswith("_"):
            assert next(iter(inspect.signature(method).parameters)) == "self"
            shown = f"{pydoc.plaintext.document(method).splitlines()[0]} {method.__annotations__}"
            assert [word for word in ("Recipe", "CaseTable", "Same") if word in shown] == []


def test_a_method_returns_what_it_says():
    recur = pl.DataFrame().recur
    said = {
        pr.Panel.rate: Self,
        recur.rate: pl.DataFrame | pl.LazyFrame,
        recur.panel: pr.Panel,
        recur.counts: pr.Counts,
    }
    assert {method: inspect.signature(method).return_annotation for method in said} == said


def test_a_frame_takes_the_defaults_that_it_shows():
    diary = pl.DataFrame({"id": 1, "time": [1, 2, 3], "ill": [1, 1, 0]})
    call = inspect.signature(diary.recur.count).bind("ill")
    call.apply_defaults()
    assert {"recent", "id", "time", "start", "stop"} <= set(call.kwargs)
    assert diary.recur.count(*call.args, **call.kwargs)["ill_count"].to_list() == [0, 1, 2]


def test_an_editor_follows_a_chain_of_verbs():
    code = "from polars_recur.panel import Panel\nPanel(rows).since('ill').lag("
    project = jedi.Project(Path(pr.__file__).parents[1])
    script = jedi.Script(code, project=project, environment=jedi.InterpreterEnvironment())
    (shown,) = script.get_signatures()
    assert [each.name for each in shown.params] == [*inspect.signature(pr.Panel.lag).parameters][1:]
    whole = completed(shown.docstring(raw=True), inspect.signature(pr.Panel.lag))
    assert whole == inspect.getdoc(pr.Panel.lag)
