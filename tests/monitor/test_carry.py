"""History carried from span to span equals history of the whole table."""

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_recur as pr
from polars_recur.clock import Clock
from polars_recur.engine.block import POSITION, arrange
from polars_recur.monitor.subjects.carry import State, advance
from tests.monitor.tables import assert_same, diary


def in_spans(panel, table, cuts):
    recipe = panel._recipe
    clock = Clock(table["time"].sort().head(1), recipe.keys.stride)
    state, frames = State(table["id"].clear()), []
    for start, stop in zip([0, *cuts], [*cuts, 10**6], strict=True):
        part = table.filter(pl.col("time").is_between(start, stop - 1)).with_row_index(POSITION)
        if len(part):
            block, state = advance(
                state, recipe.verbs, arrange(part, recipe.keys, clock, whole=True)
            )
            state = State.of_tables(state.tables(), table["id"].clear())
            frames.append(block.frame)
    return pl.concat(frames).sort("id", "time"), state


@settings(max_examples=25)
@given(
    seed=st.integers(0, 99),
    cuts=st.sets(st.integers(1, 29), max_size=10),
    reach=st.sampled_from([0, 1, 2, 3, 7, 10**12]),
    decay=st.sampled_from([0, 0.1, 1, 1e6, float("inf")]),
    unobserved=st.sampled_from(["clear", "unknown"]),
    fill=st.sampled_from([None, 0]),
)
def test_any_spans_give_the_history_of_the_whole(seed, cuts, reach, decay, unobserved, fill):
    table = diary(8, 30, seed).with_columns(pl.col("time") + 5000 * (pl.col("time") > 24))
    recent = max(reach, 1) if decay == float("inf") else reach
    panel = (
        pr.Panel(table)
        .episodes("ill", clear=reach, unobserved=unobserved)
        .rate("ill_onset", recent=recent, decay=decay, at_risk="ill_at_risk", fill=fill)
        .count("x", recent=recent, decay=decay)
        .lag("ill_onset_rate", reach + 1, fill=fill)
        .lag("area")
        .since("ill_onset")
    )
    assert_same(in_spans(panel, table, sorted(cuts))[0], panel.collect())


def test_the_state_does_not_grow_with_the_days():
    table = diary(5, 300)
    panel = pr.Panel(table).episodes("ill").rate("ill", recent=4, decay=0.1).count("x").since("ill")
    _, state = in_spans(panel.lag("x", 2), table, [100, 200])
    most = [4, 5, 1, 1, 2]
    assert all(len(rows) <= 5 * n for rows, n in zip(state.stand_ins, most, strict=True))
