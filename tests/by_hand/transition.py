"""The transition model's likelihood, by summing over every value of the unobserved outcomes.

`effects[model][term]` are the log odds. A subject is a list of rows from the first observed visit
to the visit of dropout, if any; each row has `y`, `status` and the covariates.
"""

import math
from decimal import Decimal
from itertools import pairwise, product


def subjects_of(visits):
    subjects = []
    for own in visits.sort("id", "time").partition_by("id"):
        rows = own.to_dicts()
        gone = [index for index, row in enumerate(rows) if row["status"] == "dropout"]
        subjects.append(rows[: gone[0] + 1] if gone else rows)
    return subjects


def effects_of(labels, values):
    effects = {}
    for model, term, value in zip(labels["model"], labels["term"], values, strict=True):
        effects.setdefault(model, {})[term] = value
    return effects


def visit_chance(effects, before, row, y, earlier):
    """The chance of this outcome and status. `earlier` are the outcomes so far, oldest first."""
    values = row | {"Intercept": 1, "y": y}
    values |= {f"y_lag{k}": earlier[-k] if k <= len(earlier) else 0 for k in range(1, 5)}

    def odds(model):
        if model not in effects:
            return 0
        return math.exp(sum(effect * values[term] for term, effect in effects[model].items()))

    if before["status"] == "observed":
        options = {"observed": 1, "missed": odds("miss"), "dropout": odds("dropout")}
    else:
        options = {"missed": 1, "observed": odds("return")}
    return odds("event") ** y / (1 + odds("event")) * options[row["status"]] / sum(options.values())


def completions(effects, rows):
    """Each possible series of outcomes, with its chance."""
    for ys in product(*([0, 1] if row["y"] is None else [row["y"]] for row in rows)):
        chances = (
            visit_chance(effects, rows[t - 1], rows[t], ys[t], ys[:t]) for t in range(1, len(rows))
        )
        yield ys, math.prod(chances)


def loglik(effects, subjects):
    return sum(math.log(sum(p for _, p in completions(effects, rows))) for rows in subjects)


def posterior(effects, rows):
    """The chance of an event at each unobserved visit."""
    paths = list(completions(effects, rows))
    total = sum(p for _, p in paths)
    hidden = [t for t, row in enumerate(rows) if row["y"] is None]
    return [sum(p for ys, p in paths if ys[t]) / total for t in hidden]


def long_likelihood(effects, rows, order):
    """For gaps too long to enumerate: a plain forward sum, in decimals that cannot underflow."""
    paths = {(rows[0]["y"],): Decimal(1)}
    for before, row in pairwise(rows):
        longer = {}
        for earlier, chance in paths.items():
            for y in [0, 1] if row["y"] is None else [row["y"]]:
                step = Decimal(visit_chance(effects, before, row, y, earlier))
                recent = (*earlier, y)[-order:]
                longer[recent] = longer.get(recent, 0) + chance * step
        paths = longer
    return sum(paths.values())
