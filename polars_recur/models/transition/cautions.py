"""What a transition fit says about its data and about its own limits."""

from collections.abc import Sequence

import numpy as np

from polars_recur.errors import listing, plural
from polars_recur.models.transition.prepare import Prepared, by_column
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.transition.estimation import TermEstimates
from polars_recur.solvers.transition.series import DROPOUT, MISSED, MOVES

HEADINGS = {
    "event": "Event: log odds of an event",
    "miss": "Miss: log odds of missing a visit, against attending, after an observed one",
    "dropout": "Dropout: log odds of dropping out, against attending, after an observed visit",
    "return": "Return: log odds of attending after a missed visit",
}
_FIX = "fix " + option("eta", ...)
_NOBODY = 0.01  # expected dropouts
_FEW = 0.01  # leaving out this share of visits shifts the log odds of a miss by as much
_WEAK = 2.0  # a larger standard error of η leaves odds ratios from 1/50 to 50 in its interval


def facts(prepared: Prepared, clusters: dict[str, str], expected_dropouts: float) -> dict[str, str]:
    options, account = prepared.options, prepared.account
    n_dropped, last = account.n_unused, prepared.end
    reasons = {
        "with a repeated subject and time": account.n_repeats,
        "at a stray time": prepared.n_stray,
        f"with null covariates ({by_column(account.nulls)}), or later in such a gap": n_dropped,
        "observed after the end": account.n_after_end,
    }
    left_out = "; ".join(
        f"{plural(n, 'row' if 'repeated' in why else 'visit')} {why}"
        for why, n in reasons.items()
        if n
    )
    end = f"`{last}`" if isinstance(last, str) else last
    rule = f"by `{options.status}`" if options.status else f"last seen before the end, {end}"
    n_missed, n_dropouts = (account.by_status[status] for status in (MISSED, DROPOUT))
    dropouts = f"{n_dropouts:,} ({rule})"
    if account.n_undecided:
        dropouts = f"about {expected_dropouts:,.0f} of {dropouts}; the rest missed the last visits"
    lines = {
        "Formula": options.event.text,
        "Missingness": f"~ {options.missing.text.partition('~')[2].strip()}",
        "Order": str(options.order),
        "Subjects": f"{account.n_subjects:,}",
        **clusters,
        "Rows used": f"{account.n_rows:,} observed; each subject's first is taken as given",
        "Missed visits": f"{n_missed:,} (at most {account.longest_gap:,} in a row)",
        "Dropouts": dropouts,
        "Rows left out": left_out or "none",
    }
    if account.carried:
        lines["Carried forward"] = f"{by_column(account.carried)} values, to unobserved visits"
    return lines


def cautions(
    prepared: Prepared,
    names: Sequence[str],
    estimates: TermEstimates,
    *,
    converged: bool,
    expected_dropouts: float,
) -> list[str]:
    problem, found = prepared.problem, []

    if stale := [name for name in prepared.account.carried if name in prepared.histories]:
        found.append(
            f"history columns ({listing(stale)}) have no value at unobserved visits, and the last "
            "one, carried forward, is out of date; call `grid` before the verb that makes them, "
            "and give it a `fill`"
        )
    if (
        problem.layout.etas
        and (n_holes := prepared.account.n_holes) > _FEW * prepared.account.n_rows
    ):
        found.append(
            f"{plural(n_holes, 'observed visit')} are left out for null covariates "
            f"({by_column(prepared.account.nulls)}) while missed visits stay in, which overstates "
            "the probability of being missed; fill those columns"
        )
    if not converged:
        found.append(
            "the fit did not converge, so these are not maximum likelihood estimates and have no "
            "standard errors; raise "
            + option("max_iterations", ...)
            + ", use fewer terms, or "
            + _FIX
        )
    if problem.aliased.any():
        found.append(
            f"the data do not identify {_named(names, problem.aliased)}: each is constant, or a "
            "combination of earlier terms, at the visits of its model, and was left out, so those "
            "terms include its effect; remove it from the formula, or from " + option("missing")
        )
    flat = np.isnan(estimates.estimate) & ~problem.aliased
    if _nobody_drops_out(prepared, expected_dropouts):
        flat[problem.layout.slots["dropout"]] = False
    if flat.any():
        found.append(
            f"the data do not identify {_named(names, flat)}: the information is singular, as the "
            "likelihood is flat or greatest at infinity. The other estimates take that limit as "
            "known, so their standard errors may be too small; use fewer terms, or "
            + _FIX
            + " and see `sensitivity()`"
        )
    is_eta = np.isin(np.arange(len(names)), list(problem.layout.etas.values()))
    if (weak := is_eta & (np.diag(estimates.covariance) > _WEAK**2)).any():
        found.append(
            "η is only weakly identified: the information is near singular for "
            f"{_named(names, weak)} (standard error over {_WEAK:g}), so intervals are unreliable "
            "and there may be other maxima; " + _FIX + " and see `sensitivity()`"
        )
    return found


def assumed_dropouts(prepared: Prepared) -> list[str]:
    """Known to the user, who chose it, and so no warning."""
    if not prepared.assumes_dropout or not {"dropout", "return"} <= set(
        prepared.problem.layout.etas
    ):
        return []
    chosen = "status" if prepared.options.status else "last_run"
    return [
        "subjects who merely missed the last visits count as dropouts, which biases the models of "
        "missingness, so do not read their intercepts; leave out " + option(chosen)
    ]


def bootstrap_cautions(
    names: Sequence[str], estimate: Floats, usable: Floats, draws: int
) -> list[str]:
    """`usable` holds the estimates of the resamples that converged."""
    found = []
    if len(usable) < draws:
        found.append(
            f"{draws - len(usable):,} of {draws:,} bootstrap fits did not converge and are left "
            "out, so the standard errors may be too small; raise "
            + option("max_iterations", ...)
            + ", or "
            + _FIX
        )
    if (lost := np.isnan(usable).any(0) & ~np.isnan(estimate)).any():
        found.append(
            f"{np.isnan(usable[:, lost]).any(1).sum():,} of {draws:,} bootstrap samples do not "
            f"identify one of {_named(names, lost)}, and these get no standard error; use fewer "
            "terms, or " + _FIX
        )
    return found


def _nobody_drops_out(prepared: Prepared, expected_dropouts: float) -> bool:
    """The best fit may put every last run down to missed visits. That is a result."""
    return "dropout" in prepared.problem.layout.slots and expected_dropouts < _NOBODY


def _named(names: Sequence[str], chosen: Bools) -> str:
    return listing((names[slot] for slot in np.flatnonzero(chosen).tolist()), most=12)


def notes(prepared: Prepared, fixed: dict[str, float], expected_dropouts: float) -> list[str]:
    moves, found = prepared.problem.layout.etas, []
    if _nobody_drops_out(prepared, expected_dropouts):
        found.append(
            "Missed visits explain every last run, so the probability of dropout is estimated as 0 "
            "and its terms are null."
        )
    if absent := [move for move in MOVES if move not in moves]:
        found.append(f"Not modelled, as it never or always happens: {', '.join(absent)}.")
    if held := [f"{move} {fixed[move]:g}" for move in moves if move in fixed]:
        found.append(f"η is fixed, not estimated: {', '.join(held)}.")
    if len(held) < len(moves):
        found.append(
            f"η, the term `{prepared.options.outcome}`, rests on the form of the models, which "
            "the data cannot confirm; see `sensitivity()`."
        )
    return found
