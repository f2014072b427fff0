import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

import polars_recur as pr
from polars_recur.engine.visits import carried_forward, observed_span, with_every_step


def block_of(**columns):
    return next(pr.Panel(pl.DataFrame(columns))._recipe.blocks().each(lambda block: block))


def test_the_span_of_a_subject_who_is_never_seen_is_empty():
    block = block_of(id=[1, 1, 1, 2, 3], time=[0, 2, 5, 1, 4])
    first, last = observed_span(block, np.array([False, True, True, False, True]))
    assert (first.tolist(), last.tolist()) == ([2, 0, 4], [5, -1, 4])
    assert observed_span(block, np.zeros(5, bool))[1].tolist() == [-1, -1, -1]


@given(
    st.sets(st.tuples(st.integers(0, 3), st.integers(0, 8))),
    st.lists(st.tuples(st.integers(0, 9), st.integers(-1, 9)), min_size=4, max_size=4),
)
def test_exactly_the_absent_steps_are_added(keys, spans):
    keys = sorted(keys | {(subject, 0) for subject in range(4)})
    ids, times = zip(*keys, strict=True)
    block = with_every_step(block_of(id=ids, time=times, x=range(len(keys))), *np.array(spans).T)
    planned = {(i, t) for i, (first, last) in enumerate(spans) for t in range(first, last + 1)}
    every = sorted(planned | set(keys))
    assert block.frame.rows() == [(*key, keys.index(key) if key in keys else None) for key in every]
    assert list(zip(block.timeline.subject, block.timeline.step, strict=True)) == every


def test_values_are_carried_only_forward_within_a_subject_and_where_asked():
    block = block_of(id=[1, 1, 1, 1, 2, 2], time=range(6), x=[1.0, None, np.nan, 4, None, 6])
    onto = np.array([True, False, True, True, True, True])
    assert carried_forward(block, ["x"], onto).frame["x"].to_list() == [1, None, 1, 4, None, 6]
