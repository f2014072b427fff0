"""The interval-censored likelihood, one subject and one visit at a time."""

import math

import numpy as np


def completed(frame, names):
    """For each id: the visits at risk as (time, [1, covariates...]), and the last clear time."""
    subjects, start = {}, frame["time"].min()
    for (id,), own in frame.sort("time").group_by("id"):
        rows = own.to_dicts()
        events = [row["event"] for row in rows]
        rows = rows[: events.index(1) + 1] if 1 in events else rows
        times = [row["time"] for row in rows]
        at_risk = range(times[0] + (times[0] > start), times[-1] + 1)
        visits = [(t, [1, *(_value(rows, name, t) for name in names)]) for t in at_risk]
        if visits:
            clear = [row["time"] for row in rows if row["event"] == 0]
            subjects[id] = (visits, max(clear, default=-math.inf))
    return subjects


def _value(rows, name, time):
    known = {row["time"]: row[name] for row in rows if row[name] is not None}
    if time in known:
        return known[time]
    return np.polyval(np.polyfit(list(known), list(known.values()), min(1, len(known) - 1)), time)


def chances(visits, beta):
    """The chance of a first event at each time, and of none at all."""
    first, escaped = {}, 1.0
    for time, x in visits:
        p = 1 / (1 + math.exp(-sum(b * value for b, value in zip(beta, x, strict=True))))
        first[time] = escaped * p
        escaped *= 1 - p
    return first, escaped


def loglik(subjects, beta):
    total = 0.0
    for visits, last_clear in subjects.values():
        first, none = chances(visits, beta)
        window = [chance for time, chance in first.items() if time > last_clear]
        total += math.log(sum(window) if window else none)
    return total


def hessian(function, point, step=1e-4):
    moves = step * np.eye(len(point))

    def second(a, b):
        ups = function(point + a + b) + function(point - a - b)
        return (ups - function(point + a - b) - function(point - a + b)) / (4 * step**2)

    return np.array([[second(a, b) for b in moves] for a in moves])
