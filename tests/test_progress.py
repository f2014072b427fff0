import io
import sys
import types

import pytest

import polars_recur as pr
from polars_recur import progress
from tests.engine.analyses import TABLE


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_long_work_shows_a_bar_unless_piped(place, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    pr.Panel(TABLE, block_rows=len(TABLE) // 5 + 1).lag("y").collect()
    assert screen.getvalue() == "" if place == "pipe" else "Blocks" in screen.getvalue()
