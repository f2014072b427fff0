import polars as pl
import polars.selectors as cs
import pytest

import polars_recur as pr
from polars_recur.engine.recipe import ROWS
from polars_recur.verbs.lineage import lineage

PANEL = pr.Panel(pl.DataFrame({"id": 1, "time": [1, 2], "y": [0, 1], "x": [0, 1], "z": 0}))


@pytest.mark.parametrize(
    ("panel", "outcome", "echoes"),
    [
        (PANEL.rate("x", at_risk="y", name="a").rate("x", name="b"), "y", ["a"]),
        (PANEL.episodes("y").with_columns(a="y_episode", b="y"), "y_onset", ["a"]),
        (PANEL.lag("y", name="a").with_columns(a="x", b="a"), "y", ["b"]),
        (PANEL.with_columns(c=pl.col("y") * 2).count("c", name="b"), "y", ["b"]),
        (
            PANEL.since("y").with_columns(a=pl.sum_horizontal(cs.ends_with("since", "x"))),
            "y",
            ["a"],
        ),
        (
            PANEL.lag("y", name="a").lag("x", name="b").with_columns(cs.matches("^[ab]$") + 1),
            "y",
            ["a"],
        ),
        (PANEL.lag("y").filter(y_lag1=0).filter(x=0), "y", [ROWS]),
    ],
)
def test_what_holds_the_outcomes_past(panel, outcome, echoes):
    assert lineage(panel._recipe).from_past_of([outcome], ["a", "b", "x", ROWS]) == echoes
