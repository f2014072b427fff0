"""What has been released can only grow. `python -m tests.surface` pins what has been added."""

import subprocess
import sys

import pytest

from tests import surface


def test_nothing_public_is_renamed_moved_or_given_another_default():
    pinned = surface.PINNED.read_text(encoding="utf-8").splitlines()
    assert surface.broken_promises(pinned, surface.lines()) == []


@pytest.mark.parametrize(
    ("today", "is_kept"),
    [
        ("f(a, b=1, *, c=(1, 2))", True),
        ("f(a, b=1, d=0, *, e=0, c=(1, 2))", True),
        ("f(a, b=1, c=(1, 2))", True),
        ("g(a, b=1, *, c=(1, 2))", False),
        ("f(a, b=2, *, c=(1, 2))", False),
        ("f(a, d=0, b=1, *, c=(1, 2))", False),
        ("f(a, *, b=1, c=(1, 2))", False),
        ("f(a, b=1, *, c=(1, 3))", False),
        ("f(a, b=1, *, d, c=(1, 2))", False),
        ("f(a, b=1)", False),
    ],
)
def test_a_signature_may_gain_options_and_change_in_no_other_way(today, is_kept):
    assert (surface.broken_promises(["f(a, b=1, *, c=(1, 2))"], [today, "h"]) == []) == is_kept


def test_importing_loads_no_heavy_package():
    script = "import sys, polars_recur; print(*sys.modules)"
    root = surface.PINNED.parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).split()
    heavy = {"altair", "duckdb", "formulaic", "pandas", "pyarrow", "dask", "distributed"}
    assert "polars_recur" in loaded
    assert (heavy | {"scipy.stats", "scipy.optimize"}) & set(loaded) == set()
