"""The covariates that vary about their lines: their growth model, and what they add to a design."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.errors import DataError, FitError, RecurError, listing
from polars_recur.formula.factors import Factor
from polars_recur.models.interval.follow_up import FirstEvents
from polars_recur.models.interval.imputation import Imputed
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.interval import mixed
from polars_recur.solvers.interval.integrated import Unknowns
from polars_recur.solvers.whitening import whiten

MOST_COVARIATES = 8  # the growth model has a variance for every pair of their levels and slopes

_SINGULAR = 1e-8
_ELSE = ", or pass " + option("covariates", "line")


@dataclass(frozen=True, eq=False)
class Integration:
    imputed: list[Imputed]  # the noisy covariates, at their predictive means
    unknowns: Unknowns


def integration(visits: FirstEvents, coding: Coding, noisy: list[Imputed]) -> Integration:
    """`visits` have their covariates filled in, and each subject has a visit at risk."""
    names = [each.column.name for each in noisy]
    if len(names) > MOST_COVARIATES:
        raise RecurError(
            f"at most {MOST_COVARIATES} covariates can be integrated out, but {len(names)} vary "
            f"about their lines ({listing(names)}); use fewer, name the least noisy in "
            + option("ordinal")
            + _ELSE
        )
    frame, at_risk = visits.block.frame, visits.at_risk
    unknown = np.column_stack([each.unknown for each in noisy])
    values = np.where(unknown, np.nan, frame[names].to_numpy())
    centre, scale = np.nanmean(values, 0), np.nanstd(values, 0)
    growth = _growth(visits, coding, names, (values - centre) / scale)

    rows = np.flatnonzero(_involved(visits, np.asarray(unknown[at_risk].any(1))))
    growth_rows, at = np.flatnonzero(at_risk)[rows], growth.at()
    means = centre + scale * at.predictive(growth_rows).mean
    complete = frame[names].to_numpy().copy()
    complete[growth_rows] = np.where(unknown[growth_rows], means, complete[growth_rows])
    imputed = [
        replace(
            each,
            column=pl.Series(each.column.name, complete[:, k]),
            method=f"integrated, about {'own lines' if growth.growth.has_lines[k] else 'one line'}",
            residual_sd=float(scale[k] * np.sqrt(at.noise[k, k])),
        )
        for k, each in enumerate(noisy)
    ]
    effects = _linear_effects(coding, frame[growth_rows], dict(zip(names, scale, strict=True)))
    return Integration(imputed, Unknowns(rows, growth_rows, effects, growth))


def integration_columns(n_covariates: int, n_columns: int) -> int:
    """How many columns of a design would take the memory that integration does."""
    return n_columns * (1 + n_covariates) + 4 * n_covariates**2


def rise(coding: Coding, frame: pl.DataFrame, shifts: dict[str, float]) -> Floats:
    """[columns, rows]: what moving these covariates adds to the design; NaN if it is undefined."""
    moved = frame.with_columns(frame[name] + float(shift) for name, shift in shifts.items())
    design = coding.matrix(frame)
    try:
        return (coding.matrix(moved) - design).T
    except DataError:
        return np.full(design.T.shape, np.nan)


def _growth(
    visits: FirstEvents, coding: Coding, names: list[str], values: Floats
) -> mixed.FittedGrowth:
    """Its mean has the time, the model's other terms, and a slope for each fixed one of these."""
    timeline = visits.block.timeline
    time = (timeline.step - timeline.step.mean()) / (timeline.step.std() or 1.0)
    others = [
        column
        for column in coding.columns
        if column.parts and not any(set(names) & set(factor.columns) for factor, _ in column.parts)
    ]
    # A visit before the first at risk may lack terms, and borrows them from that one.
    source = np.flatnonzero(visits.at_risk).searchsorted(np.arange(len(time)))
    frame = visits.block.filter(visits.at_risk).frame
    terms = [
        np.asarray(each, np.float64)[source]
        for each in replace(coding, columns=tuple(others)).arrays(frame)
    ]
    fixed = [each - each.mean() for each in terms if (each == each[timeline.first_row]).all()]
    regressors = np.array([np.ones(len(time)), time, *terms, *(each * time for each in fixed)])
    kept = ~whiten(regressors, [0]).aliased
    subject = np.cumsum(timeline.is_first) - 1
    growth = mixed.Growth.of(subject, time, regressors[kept].T, values)
    means, noise = mixed.least_squares(growth)
    if np.linalg.eigvalsh(noise)[0] < _SINGULAR:
        raise FitError(
            f"the growth of {listing(names)} cannot be fitted, as one is a combination of the time "
            "and other terms; remove what is redundant" + _ELSE
        )
    return mixed.fit(growth, means, noise)


def _involved(visits: FirstEvents, uncertain: Bools) -> Bools:
    """A window's visits stand or fall together."""
    windows, involved = visits.windows(), uncertain.copy()
    involved[windows.rows] = windows.totals(uncertain[windows.rows].astype(np.float64)) > 0
    return involved


def _linear_effects(coding: Coding, frame: pl.DataFrame, scales: dict[str, float]) -> Floats:
    effects = np.array([rise(coding, frame, {name: scale}) for name, scale in scales.items()])
    sizes = np.abs(effects).max((0, 2))
    for multiples in np.outer([-3.1, 2.3], 1 + np.arange(len(scales)) / 7):
        shifts = {name: scales[name] * times for name, times in zip(scales, multiples, strict=True)}
        bend = np.abs(rise(coding, frame, shifts) - np.tensordot(multiples, effects, 1)).max(1)
        if (curved := ~(bend <= 1e-5 * sizes)).any():
            terms = dict.fromkeys(
                column.term.name
                for column, is_curved in zip(coding.columns, curved, strict=True)
                if is_curved and not _is_plain(column.parts, scales)
            )
            raise RecurError(
                f"a covariate that is integrated out must enter linearly, but {listing(terms)} "
                f"is not linear in {listing(scales)}; compute it as a column with `with_columns`, "
                "so that it gets a line of its own" + _ELSE
            )
    return effects


def _is_plain(parts: tuple[tuple[Factor, object], ...], names: Collection[str]) -> bool:
    own = [factor for factor, _ in parts if set(factor.columns) & set(names)]
    return len(own) <= 1 and all(factor.arithmetic is None for factor in own)
