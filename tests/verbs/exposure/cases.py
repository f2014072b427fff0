"""Small tables of subjects who move, with gaps, and options for `exposure`."""

import math

import polars as pl
from hypothesis import strategies as st

SCHEMA = {
    "id": pl.Int64,
    "time": pl.Int64,
    "y": pl.Float64,
    "home": pl.String,
    "u": pl.Float64,
    "v": pl.Float64,
}
IDS = st.integers(1, 5)
TIMES = st.sampled_from([*range(12), 40, 41, 5000, 5001])


@st.composite
def tables(draw):
    keys = draw(st.lists(st.tuples(IDS, TIMES), min_size=8, max_size=40, unique=True))
    values = draw(st.sampled_from([[0, 1, 1, None], [0, 0.1, 0.7, 300.3, None]]))
    homes = st.sampled_from(["a", "a", "a", "b", None])
    places = st.sampled_from([(0, 0), (0, 0), (3, 4), (1, 0.5), (9, 9), (None, 1)])
    rows = [(*key, draw(st.sampled_from(values)), draw(homes), *draw(places)) for key in keys]
    return pl.DataFrame(rows, SCHEMA, orient="row")


@st.composite
def contact_tables(draw):
    rows = []
    for _ in range(draw(st.integers(6, 14))):
        start, end = sorted([draw(TIMES), draw(TIMES)])
        start, end = (draw(st.sampled_from([each, each, None])) for each in (start, end))
        weight = draw(st.sampled_from([0, 0.3, 1, 2]))
        rows.append((draw(IDS), draw(st.integers(1, 6)), weight, start, end))
    whole = dict.fromkeys(["id", "contact", "weight", "start", "end"], pl.Int64)
    table = pl.DataFrame(rows, whole | {"weight": pl.Float64}, orient="row")
    return table.drop(draw(st.sampled_from([[], ["weight"], ["start", "end"], list(whole)[2:]])))


WINDOWS = st.fixed_dictionaries(
    {
        "recent": st.sampled_from([0, 1, 3, 7]),
        "decay": st.sampled_from([math.inf, 0.0, 0.1, 1.0]),
        "delay": st.sampled_from([0, 1, 4]),
        "per": st.sampled_from(["count", "rate"]),
    }
)
