"""What a reader must know before trusting an interval-censored fit."""

from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.errors import listing, plural
from polars_recur.models.interval.imputation import Imputation
from polars_recur.models.interval.integration import rise
from polars_recur.models.interval.pooled import AtRisk, PooledVisits
from polars_recur.models.interval.solving import Posterior
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.interval.search import IntervalSolution

_ATTENUATED = 0.3  # matches the bias in the simulations of Daneshi and Kim's design
_HARMFUL = 0.5  # a bias of this many standard errors takes coverage from 95% to 92%
_SURELY_SOME = 10  # with this many events expected, none at all is no accident


def _terms(coding: Coding, marked: Bools) -> str:
    return listing(coding.names[column] for column in np.flatnonzero(marked))


def of_solution(pooled: PooledVisits, solution: IntervalSolution) -> list[str]:
    terms = partial(_terms, pooled.coding)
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
    return found


def of_times(pooled: PooledVisits, by_step: pl.DataFrame) -> list[str]:
    found = []
    if (spacing := pooled.followed.spacing) > 1 and not pooled.pieces.cautions:
        found.append(
            f"all gaps between visits are multiples of {spacing} steps of "
            f"{pooled.clock.stride}, and the steps between count as missed visits; if none "
            "was planned there, pass the true spacing as " + option("every", ...)
        )
    expected, events = by_step.filter(step=pooled.first_step)["fitted", "events"].sum().row(0)
    if expected >= _SURELY_SOME and not events:
        found.append(
            f"nobody has the event at the first time, where the model expects {expected:,.0f}; if "
            "only event-free subjects were enrolled at that visit, pass " + option("baseline", True)
        )
    return found


def of_noise(
    pooled: PooledVisits,
    posterior: Posterior,
    estimate: Floats,
    of_model: Floats,
    covariance: Floats,
) -> list[str]:
    """By a rough size for the bias of each term, from the attenuation V · Σ p(1 − p) Σ_noise β.

    A subject's line has only some of its values' noise, and a window only some of the
    information of its visits, so the bias is a fraction of that.
    """
    if not pooled.noisy:
        return []
    pull = pooled.pieces.sum(partial(_pull, pooled.noisy, posterior, np.nan_to_num(estimate)))
    bias = _ATTENUATED * np.nan_to_num(of_model) @ pull
    bias[pooled.coding.constant] = 0
    if not (biased := np.abs(bias) > _HARMFUL * np.sqrt(np.abs(np.diag(covariance)))).any():
        return []
    return [
        f"{listing(each.name for each in pooled.noisy)} vary about the subjects' lines, and taking "
        f"the lines for the missed values probably biases {_terms(pooled.coding, biased)} by over "
        "half a standard error; pass " + option("covariates", "integrate")
    ]


def _pull(noisy: list[Imputation], posterior: Posterior, estimate: Floats, piece: AtRisk) -> Floats:
    found, pull = posterior(piece), np.zeros(len(estimate))
    weight = found.at_risk * found.hazard * (1 - found.hazard)
    for each in noisy:
        rows, shift = piece.unknown[each.name], {each.name: each.residual_sd or 0.0}
        noise = np.nan_to_num(rise(posterior.maker.coding, piece.block.frame.filter(rows), shift))
        pull += noise @ (weight[rows] * (estimate @ noise))
    return pull


def notes(pooled: PooledVisits, by_step: pl.DataFrame, ridge: float) -> list[str]:
    """The limits of an ordinary result."""
    found = []
    if pooled.growth is not None:
        found.append(
            "The integrated covariates are taken to be normal about straight lines. Any other "
            "imputed values count as known."
        )
    elif len(pooled.imputation):
        found.append(
            "Imputed values count as known. With many missed visits, a covariate's noise "
            "(residual_sd) biases its effect and those of correlated terms."
        )
    if len(empty := by_step.filter(attended=0)["step"]):
        times = listing(pooled.clock.times(empty))
        found.append(
            f"Nobody at risk attended at {times}. If no visit was planned then, number the planned "
            "visits 1, 2, 3, ... and use that as the time."
        )
    if ridge:
        found.append(
            "Ridge shrinks estimates towards zero, so tests and intervals are approximate."
        )
    return found
