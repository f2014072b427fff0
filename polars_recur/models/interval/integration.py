"""The covariates that vary about their lines: their growth model, and what they add to a design."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, FitError, RecurError, listing
from polars_recur.formula.factors import Factor
from polars_recur.models.interval.follow_up import FirstEvents
from polars_recur.models.interval.imputation import Imputation
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.interval import mixed
from polars_recur.solvers.interval.integrated import Unknowns
from polars_recur.solvers.whitening import Moments, Whitener

MOST_COVARIATES = 8  # the growth model has a variance for every pair of their levels and slopes

_SINGULAR = 1e-8
_ELSE = ", or pass " + option("covariates", "line")


@dataclass(frozen=True, eq=False)
class Completed:
    """Some subjects' visits with their covariates filled in. Each has a visit at risk."""

    visits: FirstEvents
    unknown: Mapping[str, Bools]  # the rows that were filled in, by column


@dataclass(frozen=True, eq=False)
class GrowthDesign:
    """The mean has the time, the model's other terms, and a slope for each fixed one of these."""

    names: list[str]
    centre: Floats  # of each covariate, and last of the time
    scale: Floats
    others: Coding
    fixed: Mapping[int, float] = field(default_factory=dict)  # the mean of each such column
    whitener: Whitener | None = None

    @staticmethod
    def of(pieces: Blocks[Completed], coding: Coding, names: list[str]) -> "GrowthDesign":
        own = [pieces.sum(partial(_moments_of, name)) for name in [*names, None]]
        centre = np.concatenate([each.mean for each in own])
        scale = np.sqrt(np.concatenate([each.variance for each in own]))
        others = tuple(
            column
            for column in coding.columns
            if column.parts and not any(set(names) & set(f.columns) for f, _ in column.parts)
        )
        design = GrowthDesign(
            names, centre, np.where(scale > 0, scale, 1), replace(coding, columns=others)
        )
        n_rows, totals, changes = pieces.sum(design.term_sums)
        fixed = {j: totals[j] / n_rows[j] for j in np.flatnonzero(changes == 0).tolist()}
        design = replace(design, fixed=fixed)
        whitener = Whitener.of(pieces.map(design.regressors).sum(Moments.of), [0])
        return replace(design, whitener=whitener)

    def terms(self, piece: Completed) -> Floats:
        """A visit before the first at risk may lack terms, and borrows them from that one."""
        visits = piece.visits
        source = np.flatnonzero(visits.at_risk).searchsorted(np.arange(len(visits.at_risk)))
        arrays = self.others.arrays(visits.block.filter(visits.at_risk).frame)
        return np.array([each[source] for each in arrays], np.float64).reshape(-1, len(source))

    def term_sums(self, piece: Completed) -> Floats:
        """For each term: the rows, their total, and how many differ from their subject's first."""
        terms = self.terms(piece)
        changes = terms != terms[:, piece.visits.block.timeline.first_row]
        return np.array([np.full(len(terms), terms.shape[1]), terms.sum(1), changes.sum(1)])

    def regressors(self, piece: Completed) -> Floats:
        time, terms = self._time(piece), self.terms(piece)
        slopes = ((terms[j] - mean) * time for j, mean in self.fixed.items())
        return np.array([np.ones(len(time)), time, *terms, *slopes])

    def growth(self, piece: Completed) -> mixed.Growth:
        assert self.whitener is not None
        block, unknown = piece.visits.block, self.unknown(piece)
        values = np.where(unknown, np.nan, block.frame[self.names].to_numpy())
        regressors = self.whitener(self.regressors(piece))[~self.whitener.whitening.aliased]
        return mixed.Growth.of(
            np.cumsum(block.timeline.is_first) - 1,
            self._time(piece),
            regressors.T,
            (values - self.centre[:-1]) / self.scale[:-1],
        )

    def unknown(self, piece: Completed) -> Bools:
        return np.column_stack([piece.unknown[name] for name in self.names])

    def _time(self, piece: Completed) -> Floats:
        return np.asarray((piece.visits.block.timeline.step - self.centre[-1]) / self.scale[-1])


def _moments_of(name: str | None, piece: Completed) -> Moments:
    """Of a covariate's known values, or of the steps."""
    block = piece.visits.block
    values = block.timeline.step if name is None else block.frame[name].filter(~piece.unknown[name])
    return Moments.of(np.asarray(values, np.float64)[None])


@dataclass(frozen=True, eq=False)
class Integration:
    coding: Coding
    design: GrowthDesign
    fitted: mixed.FittedGrowth
    imputed: list[Imputation]  # the noisy covariates, as they are now described

    @staticmethod
    def of(pieces: Blocks[Completed], coding: Coding, noisy: list[Imputation]) -> "Integration":
        names = [each.name for each in noisy]
        if len(names) > MOST_COVARIATES:
            raise RecurError(
                f"at most {MOST_COVARIATES} covariates can be integrated out, but {len(names)} "
                f"vary about their lines ({listing(names)}); use fewer, name the least noisy in "
                + option("ordinal")
                + _ELSE
            )
        design = GrowthDesign.of(pieces, coding, names)
        growths = pieces.map(design.growth).hold()
        means, noise = mixed.least_squares(growths)
        if np.linalg.eigvalsh(noise)[0] < _SINGULAR:
            raise FitError(
                f"the growth of {listing(names)} cannot be fitted, as one is a combination of the "
                "time and other terms; remove what is redundant" + _ELSE
            )
        fitted = mixed.fit(growths, means, noise)
        spreads = design.scale[:-1] * np.sqrt(np.diag(growths.first(fitted.at).noise))
        imputed = [
            replace(
                each,
                method=f"integrated, about {'own lines' if has_lines else 'one line'}",
                residual_sd=float(spread),
            )
            for each, has_lines, spread in zip(noisy, fitted.point.has_lines, spreads, strict=True)
        ]
        return Integration(coding, design, fitted, imputed)

    def at_means(self, piece: Completed) -> tuple[Completed, Unknowns]:
        """With the noisy covariates at their predictive means, and what they add to the design."""
        visits, design, unknown = piece.visits, self.design, self.design.unknown(piece)
        frame, growth, scale = visits.block.frame, design.growth(piece), design.scale[:-1]
        rows = np.flatnonzero(_involved(visits, np.asarray(unknown[visits.at_risk].any(1))))
        growth_rows = np.flatnonzero(visits.at_risk)[rows]
        means = design.centre[:-1] + scale * self.fitted.at(growth).predictive(growth_rows).mean
        complete = frame[design.names].to_numpy().copy()
        complete[growth_rows] = np.where(unknown[growth_rows], means, complete[growth_rows])
        block = visits.block.with_columns(*map(pl.Series, design.names, complete.T))
        scales = dict(zip(design.names, scale, strict=True))
        effects = _linear_effects(self.coding, frame[growth_rows], scales)
        unknowns = Unknowns(rows, growth_rows, effects, growth, self.fitted)
        return replace(piece, visits=replace(visits, block=block)), unknowns


def integration_columns(n_covariates: int, n_columns: int) -> int:
    """How many columns of a design would take the memory that integration does."""
    n_covariates = min(n_covariates, MOST_COVARIATES)
    return n_columns * (1 + n_covariates) + 4 * n_covariates**2


def rise(coding: Coding, frame: pl.DataFrame, shifts: dict[str, float]) -> Floats:
    """[columns, rows]: what moving these covariates adds to the design; NaN if it is undefined."""
    moved = frame.with_columns(frame[name] + float(shift) for name, shift in shifts.items())
    design = coding.matrix(frame)
    try:
        return (coding.matrix(moved) - design).T
    except DataError:
        return np.full(design.T.shape, np.nan)


def _involved(visits: FirstEvents, uncertain: Bools) -> Bools:
    """A window's visits stand or fall together."""
    windows, involved = visits.windows(), uncertain.copy()
    involved[windows.rows] = windows.totals(uncertain[windows.rows].astype(np.float64)) > 0
    return involved


def _linear_effects(coding: Coding, frame: pl.DataFrame, scales: dict[str, float]) -> Floats:
    effects = np.array([rise(coding, frame, {name: scale}) for name, scale in scales.items()])
    sizes = np.abs(effects).max((0, 2), initial=0)
    for multiples in np.outer([-3.1, 2.3], 1 + np.arange(len(scales)) / 7):
        shifts = {name: scales[name] * times for name, times in zip(scales, multiples, strict=True)}
        bend = np.abs(rise(coding, frame, shifts) - np.tensordot(multiples, effects, 1)).max(
            1, initial=0
        )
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
