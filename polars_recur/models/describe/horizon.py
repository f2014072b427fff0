"""Summaries of follow-up to a fixed time: the rate while alive, and comparisons of groups."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.design.new_rows import as_levels
from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, RecurError, check_columns, check_number, listing
from polars_recur.models.describe import cautions
from polars_recur.models.describe.followed import MOST_COMPARED, Followed, Group, Placed
from polars_recur.models.describe.rows import Reading, UnitError, check_se, log_interval
from polars_recur.models.tidy import estimates
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.mean_count import Curve, Risks, above_rounding, score_products
from polars_recur.solvers.variance import UnitSum, degrees_of_freedom, from_squares

Time: TypeAlias = float | date | timedelta


@dataclass(frozen=True)
class _Measure:
    """An estimate, and its slope in the hazards of each group that it depends on."""

    value: float
    slopes: Mapping[Hashable, Floats]

    @staticmethod
    def of(group: Group, value: float, slope: Floats) -> "_Measure":
        return _Measure(value, {group.label: slope})

    def log(self) -> "_Measure":
        value = self.value if self.value > 0 else np.nan
        return _Measure(np.log(value), {name: each / value for name, each in self.slopes.items()})

    def __sub__(self, other: "_Measure") -> "_Measure":
        slopes: dict[Hashable, Any] = dict(self.slopes)
        slopes |= {name: slopes.get(name, 0) - each for name, each in other.slopes.items()}
        return _Measure(self.value - other.value, slopes)


@dataclass(frozen=True)
class _Horizon:
    followed: Followed
    end: float

    @property
    def start(self) -> float:
        return min(group.start for group in self.followed.groups)

    def count(self, group: Group, weight: Floats | float = 1.0) -> _Measure:
        reached = group.times <= self.end + self.followed.axis.rounding.tolerance(self.end, 0)
        return _Measure.of(group, *group.curve.weighted_count(weight * reached))

    def time_alive(self, group: Group) -> _Measure:
        return _Measure.of(group, *group.curve.time_alive(group.times, self.start, self.end))

    def log_rate(self, group: Group) -> _Measure:
        return self.count(group).log() - self.time_alive(group).log()

    def variances(self, measures: Sequence[_Measure], se: UnitError, n_units: int) -> Floats:
        """With the groups side by side, as a unit may have subjects in several."""
        involved = {label for measure in measures for label in measure.slopes}
        groups = [group for group in self.followed.groups if group.label in involved]
        curve = Curve(
            np.hstack([group.curve.at_risk for group in groups]),
            np.hstack([group.curve.count for group in groups]),
        )
        slopes = np.array(
            [
                np.hstack([each.slopes.get(g.label, 0 * g.curve.count) for g in groups])
                for each in measures
            ]
        )
        starts = np.cumsum([0, *(len(group.times) for group in groups)]).tolist()
        offsets = {group.label: start for group, start in zip(groups, starts, strict=False)}
        add_up = partial(_products, offsets, curve, slopes, se == "jackknife")
        return from_squares(se, np.diag(self.followed.blocks.sum(add_up).total()), n_units)


def _products(
    offsets: Mapping[Hashable, int], curve: Curve, slopes: Floats, jackknife: bool, placed: Placed
) -> UnitSum[Floats]:
    present = [label for label in offsets if label in placed.groups]
    risks = Risks.side_by_side([placed.groups[n] for n in present], [offsets[n] for n in present])
    return score_products(risks, placed.units, curve, slopes, jackknife=jackknife)


def _horizons(followed: Followed, at: object, by: str | None, se: UnitError) -> list[_Horizon]:
    """Refuse a time to which some group is not followed, unless all of the group are dead."""
    axis, horizons = followed.axis, []
    if se == "jackknife":
        followed.refuse_vast_jackknife()
    for end in axis.given("at", at).tolist():
        horizons.append(horizon := _Horizon(followed, end))
        for group in followed.groups:
            is_late = end > group.end + axis.rounding.tolerance(end, 0)
            if end <= horizon.start or (is_late and group.curve.survival[-1] > 1e-12):
                first, last, asked = axis.times(np.array([horizon.start, group.end, end]))
                where = "" if by is None else f" where `{by}` is {group.label}"
                raise DataError(
                    option("at") + f" must lie within follow-up, which is from {first} to {last}"
                    f"{where}; got {asked}"
                )
    cautions.warn_of_few_at_risk(followed.groups, axis, by, max(each.end for each in horizons))
    return horizons


@documented
def while_alive(
    recipe: Recipe,
    col: str,
    *,
    terminal: str,
    at: Time | Sequence[Time],
    by: str | None = None,
    weights: str | None = None,
    units_per_year: float | None = None,
    se: UnitError = "robust",
    level: float = 0.95,
) -> pl.DataFrame:
    """Events per unit of time alive, so that a group gains nothing by dying early.

    Parameters
    ----------
    col
        The events: a binary column or a count.
    at
        The time, or times, up to which to count.
    units_per_year
        How many of the table's units (days, for dates) make a year, for rates per year.

    Returns
    -------
    DataFrame
        `time, subjects, mean_count, time_alive, rate, std_error, conf_low, conf_high`, after any
        `stratum`. `time_alive` is the restricted mean survival time, and `rate` the mean count over
        that.

    References
    ----------
    Mao (2023).

    Examples
    --------
    >>> rows = pl.DataFrame({"id": [1, 1, 2], "start": [0, 1, 0], "stop": [1, 4, 2]})
    >>> rows = rows.with_columns(ill=pl.Series([1, 0, 0]), died=pl.Series([0, 0, 1]))
    >>> table = pr.Intervals(rows).while_alive("ill", terminal="died", at=4)
    >>> table.select("mean_count", "time_alive").row(0)
    (0.5, 3.0)
    """
    check_se(se, level)
    check_columns([terminal], recipe.schema)
    if units_per_year is not None:
        check_number("units_per_year", units_per_year, least=1e-9, most=1e18)
    followed = Followed.of(recipe, Reading(col, by, None, weights, values.counts), terminal)
    horizons, tables = _horizons(followed, at, by, se), []
    for group in followed.groups:
        count = np.array([horizon.count(group).value for horizon in horizons])
        alive = np.array([horizon.time_alive(group).value for horizon in horizons])
        alive /= units_per_year or 1
        logs = [horizon.log_rate(group) for horizon in horizons]
        variance = horizons[0].variances(logs, se, group.n_units) * (rate := count / alive) ** 2
        df = degrees_of_freedom(se, group.n_units)
        columns = {
            "time": followed.axis.times(np.array([horizon.end for horizon in horizons])),
            "subjects": np.full(len(horizons), group.n_subjects),
            "mean_count": count,
            "time_alive": alive,
            "rate": rate,
            **log_interval(rate, above_rounding(variance, rate), level, df),
        }
        tables.append(pl.DataFrame(columns))
    cautions.warn_of_few_units([g.n_units for g in followed.groups], recipe.keys.cluster, se)
    stratum = followed.labels.gather(np.repeat(np.arange(len(tables)), len(horizons)))
    return pl.concat(tables) if by is None else pl.concat(tables).insert_column(0, stratum)


@documented
def compare_groups(
    recipe: Recipe,
    col: str,
    *,
    by: str,
    at: Time | None = None,
    terminal: str | None = None,
    reference: object = None,
    weights: str | None = None,
    se: UnitError = "robust",
    level: float = 0.95,
) -> pl.DataFrame:
    """Compare each group with a reference, up to a time.

    Parameters
    ----------
    col
        The events: a binary column or a count.
    by
        The column of groups.
    at
        The time. By default the last to which all groups are followed.
    reference
        The group to compare with; by default the first.

    Returns
    -------
    DataFrame
        The columns of `tidy()` for each `stratum` and `measure`: the difference and ratio of mean
        counts, and "whole curve", a log-rank-like test. With `terminal` come the ratio of the rates
        while alive and the difference in time alive. A ratio's `std_error` is that of its
        logarithm.

    References
    ----------
    Ghosh and Lin (2000); Mao (2023).

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.trial(400))
    >>> panel.compare_groups("y", by="treated")["measure"].to_list()
    ['mean count difference', 'mean count ratio', 'whole curve']
    """
    check_se(se, level)
    check_columns([by], recipe.schema)
    reading = Reading(col, by, None, weights, values.counts)
    followed = Followed.of(recipe, reading, terminal, aligned=True)
    labels = followed.labels.to_list()
    if not 2 <= len(labels) <= MOST_COMPARED:
        raise DataError(
            f"`{by}` must have from 2 to {MOST_COMPARED} groups to compare, but has "
            f"{listing(labels)}"
        )
    if reference is not None:
        known = followed.labels.drop_nulls().to_list()
        reference = as_levels(pl.Series(by, [reference]), known).item()
    base = followed.groups[0 if reference is None else labels.index(reference)]
    if at is None:
        at = followed.axis.times(np.array([min(group.end for group in followed.groups)])).item()
    horizon, *others = _horizons(followed, at, by, se)
    if others:
        raise RecurError(option("at") + " is one time here; compare once for each")
    rows = [
        (place, name, measure)
        for place, group in enumerate(followed.groups)
        if group is not base
        for name, measure in _contrasts(horizon, group, base, terminal is not None).items()
    ]
    places, names, measures = zip(*rows, strict=True)
    variance = horizon.variances(measures, se, followed.n_units)
    df = degrees_of_freedom(se, followed.n_units)
    numbers = estimates(np.array([measure.value for measure in measures]), variance, level, df)
    cautions.warn_of_few_units([followed.n_units], recipe.keys.cluster, se)
    heads = {
        "stratum": followed.labels.gather(list(places)),
        "reference": followed.labels.gather([labels.index(base.label)] * len(rows)),
        "time": followed.axis.times(np.full(len(rows), horizon.end)),
        "measure": names,
    }
    scaled, is_ratio = (
        pl.col("estimate", "conf_low", "conf_high"),
        pl.col("measure").str.ends_with("ratio"),
    )
    table = pl.DataFrame(heads).hstack(numbers)
    return table.with_columns(pl.when(is_ratio).then(scaled.exp()).otherwise(scaled))


def _contrasts(
    horizon: _Horizon, group: Group, base: Group, with_death: bool
) -> dict[str, _Measure]:
    count, base_count = horizon.count(group), horizon.count(base)
    weight = _log_rank_weight(group, base)
    contrasts = {
        "mean count difference": count - base_count,
        "mean count ratio": count.log() - base_count.log(),
        "whole curve": horizon.count(group, weight) - horizon.count(base, weight),
    }
    if with_death:
        contrasts["while-alive rate ratio"] = horizon.log_rate(group) - horizon.log_rate(base)
        contrasts["time alive difference"] = horizon.time_alive(group) - horizon.time_alive(base)
    return contrasts


def _log_rank_weight(group: Group, other: Group) -> Floats:
    """Y₁Y₂ / (Y₁ + Y₂), scaled to be 1 when everyone is at risk."""
    own, theirs = group.curve.at_risk[0], other.curve.at_risk[0]
    whole = 1 / group.n_subjects + 1 / other.n_subjects
    return np.asarray(whole * own * theirs / np.where(own > 0, own + theirs, 1))
