"""What a reader must know before trusting an interval-censored fit."""

import numpy as np
import polars as pl

from polars_recur.errors import listing, plural
from polars_recur.models.interval.integration import rise
from polars_recur.models.interval.pooled import PooledVisits
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.interval.search import IntervalSolution

_ATTENUATED = 0.3  # matches the bias in the simulations of Daneshi and Kim's design
_HARMFUL = 0.5  # a bias of this many standard errors takes coverage from 95% to 92%
_SAMPLED_ROWS = 20_000
_SURELY_SOME = 10  # with this many events expected, none at all is no accident


def cautions(
    pooled: PooledVisits, solution: IntervalSolution, of_model: Floats, covariance: Floats
) -> list[str]:
    """Why the estimates are no ordinary result."""

    def terms(marked: Bools) -> str:
        return listing(pooled.coding.names[column] for column in np.flatnonzero(marked))

    found = []
    if not solution.converged:
        tries = plural(solution.em_iterations + solution.newton_iterations, "iteration")
        found.append(
            f"the fit did not converge to a maximum in {tries}, so its numbers are not estimates; "
            "raise " + option("max_iterations") + " or simplify the formula"
        )
    if solution.aliased.any():
        found.append(
            f"the fit leaves out {terms(solution.aliased)}: constant, or a combination of earlier "
            "terms, whose estimates then include the effect; remove what is redundant"
        )
    if (lost := np.isnan(solution.estimate) & ~solution.aliased).any():
        found.append(
            f"the data cannot identify {terms(lost)}, as when a group or a time has no events, "
            "only events, or no attended visit; merge levels, remove the term or pass "
            + option("ridge", ...)
        )
    if pooled.spacing > 1 and not pooled.table_cautions:
        found.append(
            f"all gaps between visits are multiples of {pooled.spacing} steps of "
            f"{pooled.block.clock.stride}, and the steps between count as missed visits; if none "
            "was planned there, pass the true spacing as " + option("every", ...)
        )
    first = pooled.block.timeline.step == pooled.first_step
    expected = solution.posterior.hazard[first].sum()
    if expected >= _SURELY_SOME and not solution.posterior.event[first].any():
        found.append(
            f"nobody has the event at the first time, where the model expects {expected:,.0f}; if "
            "only event-free subjects were enrolled at that visit, pass " + option("baseline", True)
        )
    error = np.sqrt(np.abs(np.diag(covariance)))
    if (biased := np.abs(_noise_bias(pooled, solution, of_model)) > _HARMFUL * error).any():
        found.append(
            f"{listing(each.column.name for each in pooled.noisy)} vary about the subjects' lines, "
            f"and taking the lines for the missed values probably biases {terms(biased)} by over "
            "half a standard error; pass " + option("covariates", "integrate")
        )
    return found


def _noise_bias(pooled: PooledVisits, solution: IntervalSolution, of_model: Floats) -> Floats:
    """A rough size for the bias of each term, from the attenuation V · Σ p(1 − p) Σ_noise β.

    A subject's line has only some of its values' noise, and a window only some of the
    information of its visits, so the bias is a fraction of that.
    """
    posterior, estimate = solution.posterior, np.nan_to_num(solution.estimate)
    pull = np.zeros(len(estimate))
    for each in pooled.noisy:
        rows = np.flatnonzero(each.unknown)
        some = rows[:: len(rows) // _SAMPLED_ROWS + 1]
        shift = {each.column.name: each.residual_sd or 0.0}
        noise = np.nan_to_num(rise(pooled.coding, pooled.block.frame[some], shift))
        weight = posterior.at_risk[some] * posterior.hazard[some] * (1 - posterior.hazard[some])
        pull += noise @ (weight * (estimate @ noise)) * len(rows) / len(some)
    bias: Floats = _ATTENUATED * np.nan_to_num(of_model) @ pull
    bias[pooled.coding.constant] = 0
    return bias


def notes(pooled: PooledVisits, ridge: float) -> list[str]:
    """The limits of an ordinary result."""
    found = []
    if pooled.unknowns is not None:
        found.append(
            "The integrated covariates are taken to be normal about straight lines. Any other "
            "imputed values count as known."
        )
    elif len(pooled.imputation):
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
