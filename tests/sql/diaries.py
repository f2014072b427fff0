"""Random diaries with awkward names, and the way to hold a macro against a polars verb."""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

# Binding a macro is slow, and rows drawn from a seed do not shrink.
few = settings(max_examples=6, phases=[Phase.generate])

# Random times earn warnings about their spacing and strays.
odd_times = pytest.mark.filterwarnings("ignore::polars_recur.RecurWarning")

# Keywords, quotes, and the names that the macros give to their own parameters.
NAMES = ["id", "time", "value", "source", "k", "x", "t", "c", "every", "name", "end", "by", "fill"]
NAMES += ["message", "select", "Child ID", 'a "b"', "it's", "día.1", "a; --", "{}", "recent"]

# `every`, and the time of a step. The zone's summer time starts on the third day.
CLOCKS = [
    (1, lambda step: step - 5),
    (7, lambda step: 7 * step + 3),
    (1, lambda step: float(step)),
    (1, lambda step: date(1969, 12, 25) + timedelta(step)),
    ("1w", lambda step: date(2001, 3, 2) + timedelta(7 * step)),
    ("1mo", lambda step: date(2001 + step // 12, 1 + step % 12, 15)),
    ("6h", lambda step: datetime(2001, 3, 2) + timedelta(hours=6 * step)),
    (1, lambda step: datetime(2021, 3, 26, 9, tzinfo=ZoneInfo("Europe/Oslo")) + timedelta(step)),
]
# An event, no event, and the ways to say "not observed".
CODINGS = [
    (1, 0, [None], pl.Int8),
    (1.0, 0.0, [None, math.nan], pl.Float64),
    (True, False, [None], pl.Boolean),
    (" Yes", "FALSE", [None], pl.String),
]


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def literal(value):
    if isinstance(value, str | date) or value == math.inf:
        return "'" + str(value).replace("'", "''") + "'"
    return "NULL" if value is None else repr(value)


def arguments(**options):
    """Options as SQL. Those that name a column are bare, and the others are literals."""
    columns = ("at_risk", "by", "weights", "end", "offset", "terminal")
    return "".join(
        f', "{key}" := {value if key in columns and isinstance(value, str) else literal(value)}'
        for key, value in options.items()
    )


@dataclass
class Diary:
    """`frame` also has `step`, `amount`, `flag`, `stratum`, `chance` and `last`, a time."""

    frame: pl.DataFrame
    id: str
    time: str
    value: str
    every: int | str

    def macro(self, con, macro, column=None, /, **options):
        con.execute("SET TimeZone = 'Europe/Oslo'")
        con.register("diary", self.frame)
        columns = ", ".join(map(quoted, [self.id, self.time, column or self.value]))
        options = arguments(every=self.every, **options)
        return con.sql(f"FROM recur_{macro}('diary', {columns}{options})").pl()

    def verb(self, verb, column=None, /, *args, **options):
        keys = {"id": self.id, "time": self.time, "every": self.every}
        return getattr(self.frame.recur, verb)(column or self.value, *args, **keys, **options)

    def assert_same(self, ours, theirs):
        assert_same(ours.sort(self.id, self.time), theirs.sort(self.id, self.time))


def assert_same(ours, theirs):
    assert_frame_equal(ours, theirs, check_dtypes=False, rel_tol=1e-9, abs_tol=1e-12)


@st.composite
def diaries(draw, gaps=(1, 1, 1, 1, 1, 2, 3, 9, 700, 5000)):
    """Shuffled rows of a few subjects, with late entry, gaps and unobserved values."""
    id, time, value = draw(st.permutations(NAMES))[:3]
    every, time_of = draw(st.sampled_from(CLOCKS))
    yes, no, unobserved, dtype = draw(st.sampled_from(CODINGS))
    id_of = draw(st.sampled_from([int, float, "child '{}'".format]))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))

    def pick(*choices):
        return choices[random.integers(len(choices))]

    rows = []
    for subject in range(5):
        steps = np.cumsum(random.choice(gaps, random.integers(1, 14))).tolist()
        steps = [step for step in steps if step < 5800] or [1]  # zone rules are known to 2037
        last = time_of(max(steps[-1] + pick(-2, 0, 0, 3), 0))
        rows += [
            {
                id: id_of(subject),
                time: time_of(step),
                value: pick(yes, yes, no, no, no, pick(*unobserved)) if rows else no,
                "step": step,
                "amount": pick(None, math.nan, *random.normal(size=6).tolist()),
                "flag": pick(True, True, False, None),
                "stratum": pick(1.0, 2.0, 2.0, None, math.nan),
                "chance": random.uniform(0, 0.9),
                "last": last,
            }
            for step in steps
        ]
    types = {value: dtype, "amount": pl.Float64, "flag": pl.Boolean, "stratum": pl.Float64}
    frame = pl.DataFrame(rows, schema_overrides=types)
    return Diary(frame[random.permutation(len(rows))], id, time, value, every)
