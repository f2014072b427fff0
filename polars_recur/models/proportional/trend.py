"""Whether the rate ratios change with time (Grambsch and Therneau, 1994)."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal, get_args

import numpy as np
import polars as pl

from polars_recur.design.selection import UsedRows
from polars_recur.errors import RecurError, check_choice, check_number, check_whole
from polars_recur.models.proportional.design import on_clock
from polars_recur.models.proportional.estimated import Estimated, quoted
from polars_recur.models.tidy import chi_squared_table, tidy_table
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.inference import Wald, invert, wald
from polars_recur.solvers.instants import Instants
from polars_recur.solvers.proportional.scores import Centred, SubjectScores
from polars_recur.solvers.variance import sandwich

Transform = Literal["km", "rank", "identity", "log"]

_MOST_PERIODS = 100
_NOTHING_LEFT = 1e-10


def _check(model: Estimated) -> None:
    if not model.design.names:
        raise RecurError("the formula has no covariate, so there is no rate ratio to check")
    if model.found.infinite.any():
        raise RecurError(
            f"the coefficient of {quoted(model.design.names, model.found.infinite)} is infinite, "
            "so it has no course over time; merge levels or remove the term, and fit again"
        )


def test(
    model: Estimated, groups: Mapping[str, Sequence[str]], transform: Transform, se: str
) -> pl.DataFrame:
    """Score tests of adding x · g(t) to the model."""
    check_choice("transform", transform, get_args(Transform))
    check_choice("se", se, ["robust", "model"])
    _check(model)
    study, names, sets = model.design.partial, model.design.names, model.risk_sets()
    g = _transformed(model, transform)
    g = g - np.average(g, weights=study.n_events)
    (score, cross), (_, own) = study.weighed(sets, g), study.weighed(sets, g**2)
    # Only what the fitted coefficients cannot absorb is evidence.
    left = np.hstack([-cross @ model.inverse, np.eye(len(names))])
    variance = own - cross @ model.inverse @ cross
    is_known = np.diag(variance) > _NOTHING_LEFT * np.diag(model.found.information) * (g**2).max()
    if se == "robust":
        meat = SubjectScores.of(sets, Centred.of(sets), Centred.of(sets, g)).meat(study)
        variance = sandwich(left, meat)
    score = np.where(is_known & (np.ptp(g) > 0), score, np.nan)
    tests = {
        term: wald(score, variance, np.eye(len(names))[np.isin(names, columns)])
        for term, columns in {**groups, "GLOBAL": names}.items()
    }
    if se == "robust":  # with no more units than scores, the statistic is a constant
        n_units = model.design.study.tally.n_units
        tests = {t: w if w.df < n_units else Wald(np.nan, w.df, np.nan) for t, w in tests.items()}
    table = pl.concat(map(chi_squared_table, tests.values()))
    return table.insert_column(0, pl.Series("term", list(tests)))


def _transformed(model: Estimated, transform: Transform) -> Floats:
    slots = model.design.slots
    if transform == "identity":
        return slots.times
    if transform == "log":
        if slots.times.min() <= 0 or slots.axis.dtype in (pl.Date, pl.Datetime):
            raise RecurError(
                option("transform", "log")
                + " needs times that are numbers above 0; use "
                + option("transform", "rank")
            )
        return np.log(slots.times)
    n_events = np.bincount(slots.instant, model.design.partial.n_events, len(slots.instants))
    if transform == "rank":
        return np.asarray(n_events.cumsum() - n_events / 2)[slots.instant]
    at_risk = model.design.study.used_rows.sum(partial(_changes, slots.instants)).cumsum()[:-1]
    share = n_events / np.maximum(at_risk, 1)
    kept = np.exp(-share) if model.design.has_counts else 1 - np.minimum(share, 1)
    return np.asarray(1 - np.append(1, np.cumprod(kept)))[slots.instant]


def _changes(instants: Instants, used: UsedRows) -> Ints:
    spells, size = on_clock(used.block), len(instants) + 1
    enter, leave = (
        np.bincount(instants.until(t), minlength=size) for t in (spells.start, spells.stop)
    )
    return enter - leave


def by_period(model: Estimated, periods: int, level: float) -> pl.DataFrame:
    """One Newton step from the whole fit, on the events of each period."""
    check_whole("periods", periods, least=1)
    check_number("periods", periods, least=1, most=_MOST_PERIODS)
    _check(model)
    study, slots, sets = model.design.partial, model.design.slots, model.risk_sets()
    n_events = np.bincount(slots.instant, study.n_events)
    period = ((n_events.cumsum() - n_events / 2) * periods // n_events.sum())[slots.instant]
    tables = []
    for each in np.unique(period):
        within = period == each
        score, information = study.weighed(sets, 1.0 * within)
        # Where a term does not vary in a period, its information there is rounding error.
        varies = np.diag(information) > _NOTHING_LEFT * np.diag(model.found.information)
        inverse = invert(information * np.outer(varies, varies))
        bread = np.nan_to_num(inverse.matrix)
        meat = SubjectScores.of(sets, Centred.of(sets, 1.0 * within)).meat(study)
        known = np.where(inverse.identified, 1.0, np.nan)
        estimate, variance = model.found.beta + bread @ score, np.diag(sandwich(bread, meat))
        table = tidy_table(model.design.names, estimate * known, variance * known, level)
        times = slots.times[within]
        for place, (name, time) in enumerate({"first": times.min(), "last": times.max()}.items()):
            table.insert_column(1 + place, slots.axis.times(np.full(len(table), time)).alias(name))
        tables.append(table)
    return pl.concat(tables, how="vertical_relaxed")
