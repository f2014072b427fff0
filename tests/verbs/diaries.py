"""Small random diaries, and the many ways in which the same diary can be written down."""

import random
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
from hypothesis import strategies as st

# The time of a step, its type, and `every`. London's clocks go forward on 31 March 2024.
CLOCKS = {
    "integer": (lambda step: step - 7, pl.Int16, 1),
    "every third": (lambda step: 3 * step + 1, pl.UInt32, 3),
    "float": (lambda step: step + 1e9, pl.Float64, 1),
    "date": (lambda step: date(1969, 12, 20) + timedelta(step), pl.Date, 1),
    "week": (lambda step: date(2024, 2, 1) + timedelta(weeks=step), pl.Date, "1w"),
    "hours": (
        lambda step: datetime(2024, 3, 1, 1, 30) + timedelta(hours=6 * step),
        pl.Datetime("ns"),
        timedelta(hours=6),
    ),
    "summer time": (
        lambda step: datetime(2024, 3, 25, 9, tzinfo=ZoneInfo("Europe/London")) + timedelta(step),
        pl.Datetime("ms", "Europe/London"),
        "1d",
    ),
}
_SUBJECT, _EVENT = pl.col("subject"), pl.col("event")
IDS = [
    _SUBJECT,
    _SUBJECT.cast(pl.UInt64) + 2**60,
    _SUBJECT / -4,
    _SUBJECT.cast(pl.String),
    _SUBJECT.cast(pl.String).cast(pl.Categorical),
    _SUBJECT.cast(pl.String).cast(pl.Enum(["3", "1", "0", "2"])),
]
EVENTS = [
    _EVENT,
    _EVENT == 1,
    _EVENT.cast(pl.Float32).fill_null(float("nan")),
    _EVENT.replace_strict({0: "No", 1: "YES"}),
    _EVENT.replace_strict({0: "false", 1: "True"}).cast(pl.Categorical),
]

CELLS = [
    [0, 0, 1, 1, None],
    [-2.5, 0.0, 0.1, 7.0, 300.0, None, float("nan")],
    [True, True, False, None],
]

windows = st.fixed_dictionaries(
    {
        "recent": st.sampled_from([0, 1, 3, 10, 1000]),
        "decay": st.sampled_from([0.0, 1e-9, 0.01, 0.7, 40.0, 1e6, float("inf")]),
    }
)
episode_rules = st.fixed_dictionaries(
    {"clear": st.integers(0, 4), "unobserved": st.sampled_from(["clear", "unknown"])}
)


@dataclass
class Diary:
    """`frame` has the plain `subject`, `step` and `event` beside their `id`, `time` and `y`."""

    frame: pl.DataFrame
    every: object

    def by_hand(self, function, column, *, only=None, **options):
        """A history function's value on each row."""
        rows = self.frame.to_dicts()
        seen = {row["subject"]: {} for row in rows}
        for row in rows:
            value = row[column]
            if value is not None and value == value and (only is None or row[only]):
                seen[row["subject"]][row["step"]] = value
        return [function(seen[row["subject"]], row["step"], **options) for row in rows]


@st.composite
def diaries(draw):
    # Hypothesis is slow to draw hundreds of cells, so it draws a seed for them.
    rng = random.Random(draw(st.integers(0, 10**6)))
    shapes = [(14, 6), *rng.choices([(1, 1), (12, 12), (60, 2)], k=rng.randint(1, 3))]
    rows = [
        (subject, step, *map(rng.choice, CELLS))
        for subject, (span, fewest) in enumerate(shapes)
        for step in rng.sample(range(span), rng.randint(fewest, min(span, 14)))
    ]
    types = {"event": pl.Int64, "x": pl.Float64, "awake": pl.Boolean}
    frame = pl.DataFrame(
        sorted(rows), {"subject": pl.Int64, "step": pl.Int64} | types, orient="row"
    )
    if seed := rng.randrange(4):
        frame = frame.sample(fraction=1, shuffle=True, seed=seed)
    time_of, dtype, every = rng.choice(list(CLOCKS.values()))
    frame = frame.with_columns(
        id=rng.choice(IDS),
        time=pl.Series([time_of(step) for step in frame["step"]], dtype=dtype),
        y=rng.choice(EVENTS),
    )
    return Diary(frame, every)
