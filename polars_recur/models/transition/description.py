"""A transition model in words."""

from collections.abc import Mapping, Sequence

from polars_recur.charts.description import Coefficient, Description, Sample, Variable
from polars_recur.models.presentation import coefficients_of, in_words, method_of, variables_of
from polars_recur.models.transition.prepare import Prepared

_EQUATIONS = {
    "event": "Event",
    "miss": "Missing a visit",
    "dropout": "Dropping out",
    "return": "Returning after a missed visit",
}


def describe(
    prepared: Prepared,
    fixed: Mapping[str, float],
    kinds: Sequence[str],
    n_clusters: int,
    errors_used: str,
) -> Description:
    options, moves, outcome = (
        prepared.options,
        prepared.problem.layout.etas,
        prepared.options.outcome,
    )
    variables = variables_of(prepared.missing) | variables_of(prepared.event)
    variables[outcome] = Variable(outcome, outcome, "at this visit")
    coefficients = list(coefficients_of(prepared.event, "event"))
    for lag, name in enumerate(options.lags, 1):
        variables[name] = Variable(name, outcome, f"lag {lag}")
        coefficients.append(Coefficient(name, name, ((name, None),), equation="event"))
    for move in moves:
        coefficients += coefficients_of(prepared.missing, move)
        coefficients.append(Coefficient(outcome, outcome, ((outcome, None),), equation=move))
    held = [f"{fixed[move]:g} for {_EQUATIONS[move].lower()}" for move in moves if move in fixed]
    fixing = (
        f"The log odds ratio of the current outcome was fixed at {in_words(held)}."
        if held
        else None
    )
    sentences = [
        f"We fitted a Markov logistic model of order {options.order} by maximum likelihood.",
        "It was fitted jointly with logistic models for "
        f"{in_words(_EQUATIONS[move].lower() for move in moves)}, "
        "which depended on the current outcome, whether or not it was observed (Albert, 2000)."
        if moves
        else None,
        fixing,
        "A subject who was not seen again could have dropped out or missed every later visit, and "
        "the likelihood summed over both."
        if prepared.account.n_undecided
        else None,
        "A subject who was not seen again was taken to have dropped out."
        if prepared.assumes_dropout
        else None,
    ]
    method = method_of(
        sentences,
        kinds,
        prepared.keys.cluster,
        notes=[fixing],
        model="Standard errors were from the observed information.",
        bootstrap=f"Standard errors were {errors_used.replace('`', '')}.",
    )
    return Description(
        "Transition model",
        tuple(coefficients),
        _sample(prepared, n_clusters),
        variables,
        outcome,
        "Log odds ratio",
        "odds_ratio",
        {name: _EQUATIONS[name] for name in ["event", *moves]},
        method,
    )


def _sample(prepared: Prepared, n_clusters: int) -> Sample:
    account = prepared.account
    left_out = {
        "with a repeated subject and time": account.n_repeats,
        "at a stray time": prepared.n_stray,
        "after the end of follow-up": account.n_after_end,
        "with a missing covariate, or with no later visit in the likelihood": (
            account.n_observed - account.n_rows
        ),
    }
    return Sample(
        account.n_subjects,
        account.n_rows,
        n_clusters,
        prepared.keys.cluster,
        account.n_events,
        left_out={reason: int(n) for reason, n in left_out.items() if n},
    )
