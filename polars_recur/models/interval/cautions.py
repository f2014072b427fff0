"""What a reader must know before trusting an interval-censored fit."""

import numpy as np
import polars as pl

from polars_recur.errors import listing, plural
from polars_recur.models.interval.pooled import PooledVisits
from polars_recur.solvers.arrays import Bools
from polars_recur.solvers.interval.likelihood import IntervalSolution

_SURELY_SOME = 10  # with this many events expected, none at all is no accident


def cautions(pooled: PooledVisits, solution: IntervalSolution) -> list[str]:
    """Why the estimates are no ordinary result."""

    def terms(marked: Bools) -> str:
        return listing(pooled.coding.names[column] for column in np.flatnonzero(marked))

    found = []
    if not solution.converged:
        tries = plural(solution.em_iterations + solution.newton_iterations, "iteration")
        found.append(
            f"the fit did not converge to a maximum in {tries}, so its numbers are not estimates; "
            "raise `max_iterations` or simplify the formula"
        )
    if solution.aliased.any():
        found.append(
            f"the fit leaves out {terms(solution.aliased)}: constant, or a combination of earlier "
            "terms, whose estimates then include the effect; remove what is redundant"
        )
    if (lost := np.isnan(solution.estimate) & ~solution.aliased).any():
        found.append(
            f"the data cannot identify {terms(lost)}, as when a group or a time has no events, "
            "only events, or no attended visit; merge levels, remove the term or pass `ridge=`"
        )
    if pooled.spacing > 1:
        found.append(
            f"all gaps between visits are multiples of {pooled.spacing} steps of "
            f"{pooled.block.clock.stride}, and the steps between count as missed visits; if none "
            "was planned there, pass the true spacing as `every=`"
        )
    first = pooled.block.timeline.step == pooled.first_step
    expected = solution.posterior.hazard[first].sum()
    if expected >= _SURELY_SOME and not solution.posterior.event[first].any():
        found.append(
            f"nobody has the event at the first time, where the model expects {expected:,.0f}; if "
            "only event-free subjects were enrolled at that visit, pass `baseline=True`"
        )
    return found


def notes(pooled: PooledVisits, ridge: float) -> list[str]:
    """The limits of an ordinary result."""
    found = []
    if len(pooled.imputation):
        found.append(
            "Imputed values count as known. With many missed visits, a covariate's noise "
            "(residual_sd) biases its effect and those of correlated terms."
        )
    step = pooled.block.timeline.step
    missed = np.unique(step[~pooled.attended])
    if len(empty := missed[~np.isin(missed, step[pooled.attended])]):
        times = listing(pooled.block.clock.times(pl.Series(empty)))
        found.append(
            f"Nobody at risk attended at {times}. If no visit was planned then, number the planned "
            "visits 1, 2, 3, ... and use that as the time."
        )
    if ridge:
        found.append(
            "Ridge shrinks estimates towards zero, so tests and intervals are approximate."
        )
    return found
