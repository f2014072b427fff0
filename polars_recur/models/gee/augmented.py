"""The doubly robust fit: an outcome at every planned visit, from the weights and a second model."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np
import polars as pl

from polars_recur.design.pooled import Cases, Coder, PooledBlock, WeightedBlock, whitened
from polars_recur.design.selection import Selection
from polars_recur.design.study import Study
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, RecurError, listing
from polars_recur.formula.terms import Formula
from polars_recur.models.dropout.verb import Ipw
from polars_recur.models.gee.covariance import ScoredBlock
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.gee.augmentation import Forecasts, VisitStates, visit_sums
from polars_recur.solvers.gee.equations import Equations

_AUGMENT = option("augment")


@dataclass(frozen=True, eq=False, kw_only=True)
class AugmentedCases(Cases):
    states: VisitStates


@dataclass(frozen=True, eq=False)
class Augmentation:
    forecasts: Forecasts

    def scorer(self, cases: Blocks[Cases], coder: Coder, at: Equations) -> "AugmentedScorer":
        sensitivity = cases.sum(partial(_sensitivity, self.forecasts, coder, at))
        return AugmentedScorer(coder, self.forecasts, sensitivity)


@dataclass(frozen=True, eq=False)
class AugmentedScorer:
    """Adds to each subject's score its effect on the others', through the outcome model.

    That matters if the dropout model is wrong. If the outcome model is wrong instead, it is the
    estimation of the weights that matters, and to ignore it errs on the safe side.
    """

    coder: Coder
    forecasts: Forecasts
    sensitivity: Floats

    def __call__(self, cases: Cases) -> ScoredBlock:
        assert isinstance(cases, AugmentedCases)
        timeline = cases.block.timeline
        added = np.zeros((len(cases.block.subjects), self.sensitivity.shape[2]))
        own = self.forecasts.scores(cases.states, self.sensitivity)
        added[timeline.subject[timeline.is_first]] = own
        return ScoredBlock(PooledBlock.of(self.coder, cases), added)


def check_weights(ipw: Ipw | None) -> None:
    if ipw is None:
        raise RecurError(
            _AUGMENT + " needs the dropout model too; call `ipw` on the panel, and pass its column "
            "unchanged as " + option("weights", ...)
        )
    for name, given in {"stabilize": ipw.stabilize, "entry": ipw.entry}.items():
        if given:
            raise RecurError(
                _AUGMENT
                + " needs the plain weights for dropout and missed visits; remove "
                + option(name)
                + " from `ipw`"
            )


def with_augmented_outcomes(
    padded: Blocks[Cases], study: Study, formula: Formula, steps: Ints, ipw: Ipw
) -> tuple[Blocks[Cases], Augmentation, list[str]]:
    """From the planned visits with their weights, the same visits with augmented outcomes."""
    selection = Selection(
        replace(formula, outcome=study.selection.formula.outcome),
        read_outcome=study.selection.read_outcome,
    )
    terms = Study.of_blocks(study.used_rows.map(attrgetter("block")), selection)
    if terms.tally.n_incomplete:
        raise DataError(
            "the terms of " + _AUGMENT + " are needed on every observed row, but there are "
            f"{terms.tally.left_out()}; fill the nulls, as with `fill=0` for a lag"
        )
    coder = whitened(terms.used_rows.map(Cases.of), terms.coding)[0]
    cases = padded.map(partial(_with_states, coder, steps, ipw.missed is not None)).hold()
    forecasts = Forecasts.of(
        cases.map(attrgetter("states")).sum(partial(visit_sums, n_visits=len(steps)))
    )
    cautions = list[str]()
    if forecasts.is_blind.any():
        times = study.clock.times(pl.Series(steps[forecasts.is_blind]))
        cautions.append(
            f"at `{study.clock.name}` {listing(times)} nobody who is seen was like some of those "
            "who are not, so the fit is not doubly robust there; use fewer terms in " + _AUGMENT
        )
    return cases.map(partial(_augmented, forecasts)).hold(), Augmentation(forecasts), cautions


def _with_states(coder: Coder, steps: Ints, allows_gaps: bool, cases: Cases) -> Cases:
    block, weight = cases.block, cases.weight
    assert isinstance(block, WeightedBlock)
    assert weight is not None
    assert block.staying is not None
    seen = weight > 0
    n_used = np.bincount(block.timeline.subject[seen], minlength=len(block.subjects))
    _refuse_irregular(block, cases, n_used, allows_gaps)
    assert coder.whiten is not None
    states = np.zeros((int(n_used.sum()), len(coder.whiten)))
    for rows, x in coder.matrices(block.filter(seen).frame):
        states[rows] = x.T
    values, staying = np.zeros((len(seen), states.shape[1] + 1)), np.zeros(len(seen))
    values[seen] = np.column_stack([states, cases.outcome[seen]])
    staying[seen] = block.staying[np.repeat(n_used > 0, block.n_seen)]
    visit = np.searchsorted(steps, block.timeline.step)
    own = VisitStates(visit, block.timeline.is_first, values, weight, staying)
    return AugmentedCases(block, cases.outcome, states=own)


def _refuse_irregular(block: WeightedBlock, cases: Cases, n_used: Ints, allows_gaps: bool) -> None:
    timeline, seen = block.timeline, np.asarray(cases.weight) > 0
    if (partly := (n_used > 0) & (n_used != block.n_seen)).any():
        raise DataError(
            _AUGMENT + " needs all of a subject's observed rows or none, but the fit leaves out "
            f"some of subject {block.ids[int(partly.argmax())]}'s; fill null covariates, remove "
            + option("at_risk")
            + ", or filter before `ipw`"
        )
    if (late := timeline.step > block.end[timeline.subject]).any():
        raise DataError(
            _AUGMENT + " covers the planned visits, but subject "
            f"{block.ids[int(timeline.subject[late.argmax()])]} is seen after "
            + option("end")
            + "; filter out those rows before `ipw`"
        )
    if not allows_gaps and (returns := seen & ~np.roll(seen, 1) & ~timeline.is_first).any():
        raise DataError(
            _AUGMENT + " needs a model of missed visits, as subject "
            f"{block.ids[int(timeline.subject[returns.argmax()])]} misses one and returns; if that "
            "is by chance alone, give `ipw` "
            + option("missed", f"~ C({_quoted(block.clock.name)})")
        )


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _augmented(forecasts: Forecasts, cases: Cases) -> Cases:
    assert isinstance(cases, AugmentedCases)
    return replace(cases, outcome=forecasts.outcomes(cases.states))


def _sensitivity(forecasts: Forecasts, coder: Coder, at: Equations, cases: Cases) -> Floats:
    assert isinstance(cases, AugmentedCases)
    gains = np.hstack([at.gains(chunk) for chunk in coder.chunks(cases)])
    return forecasts.sensitivity(cases.states, gains.T)
