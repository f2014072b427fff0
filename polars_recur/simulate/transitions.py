"""A simulated study in which the outcome itself makes subjects miss visits and drop out."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_number, check_whole, listing, suggestion

_STATUSES = ["observed", "missed", "dropout"]
_OBSERVED, _MISSED, _DROPOUT = range(3)
_FIRST_CHANCE = 0.3
_EFFECTS = {
    "event": {"Intercept": -1.5, "treated": -0.5, "x": 0.4, "y_lag1": 2.5}
    | {"y_lag2": 0.0, "y_lag3": 0.0, "y_lag4": 0.0},
    "miss": {"Intercept": -2.5, "treated": 0.3, "x": 0.0, "y": 1.0},
    "dropout": {"Intercept": -4.0, "treated": 0.0, "x": 0.2, "y": 0.7},
    "return": {"Intercept": 0.3, "treated": 0.0, "x": -0.2, "y": -0.5},
}


@documented
def transitions(
    n_subjects: int = 500,
    n_visits: int = 20,
    *,
    seed: int = 0,
    effects: Mapping[str, Mapping[str, float]] | None = None,
) -> pl.DataFrame:
    """Simulate the transition model: `id, time, treated, x, y, status, true_y` at every visit.

    `treated` is a fair coin and `x` standard normal, both fixed for a subject. Everyone is seen at
    the first visit, where 30% have the event. After that `y` is `true_y` where `status` is
    observed, and null where it is missed or dropout. `effects` changes any of these log odds, as
    in `{"miss": {"y": 0}}`:

        model     Intercept  treated     x
        event          -1.5     -0.5   0.4   y_lag1 2.5; y_lag2, y_lag3, y_lag4 0
        miss           -2.5      0.3   0     y  1.0
        dropout        -4.0      0     0.2   y  0.7
        return          0.3      0    -0.2   y -0.5

    An `Intercept` of minus infinity switches a move off.

    Parameters
    ----------
    n_subjects, n_visits
        The size of the study.
    effects
        Changes to those log odds.

    Returns
    -------
    DataFrame
        A row for every planned visit.

    References
    ----------
    Albert (2000).

    Examples
    --------
    >>> visits = pr.simulate.transitions(50, 10, effects={"dropout": {"Intercept": -float("inf")}})
    >>> visits.height, visits["status"].unique().sort().to_list()
    (500, ['missed', 'observed'])
    """
    check_whole("n_subjects", n_subjects, least=1)
    check_whole("n_visits", n_visits, least=1)
    check_whole("seed", seed, least=0)
    truth = _true_effects(effects or {})

    rng = np.random.default_rng(seed)
    treated, x = rng.random(n_subjects) < 0.5, rng.standard_normal(n_subjects)
    y, status = np.zeros((2, n_visits, n_subjects), np.int8)
    y[0] = rng.random(n_subjects) < _FIRST_CHANCE
    fixed = {m: e["Intercept"] + e["treated"] * treated + e["x"] * x for m, e in truth.items()}
    for t in range(1, n_visits):
        past = sum(truth["event"][f"y_lag{k}"] * y[t - k] for k in range(1, min(t, 4) + 1))
        y[t] = rng.logistic(size=n_subjects) < fixed["event"] + past
        miss, dropout, back = (fixed[m] + truth[m]["y"] * y[t] for m in list(truth)[1:])
        # The largest of the log odds plus Gumbel noise is a draw from the multinomial logit.
        odds = np.array([np.zeros(n_subjects), miss, dropout])
        leaving = np.argmax(odds + rng.gumbel(size=odds.shape), axis=0)
        returning = np.where(rng.logistic(size=n_subjects) < back, _OBSERVED, _MISSED)
        status[t] = np.choose(status[t - 1], [leaving, returning, _DROPOUT])

    subject, time = np.divmod(np.arange(n_subjects * n_visits, dtype=np.int32), n_visits)
    true_y, codes = pl.Series(y.T.ravel()), status.T.ravel()
    return pl.DataFrame(
        {
            "id": subject + 1,
            "time": time + 1,
            "treated": treated[subject].astype(np.int8),
            "x": x[subject],
            "y": true_y.set(pl.Series(codes != _OBSERVED), None),
            "status": pl.Series(_STATUSES).gather(codes),
            "true_y": true_y,
        }
    )


def _true_effects(changes: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    truth = {model: dict(effects) for model, effects in _EFFECTS.items()}
    for model, effects in changes.items():
        if model not in truth or not isinstance(effects, Mapping):
            raise RecurError(
                f"`effects` goes by model ({listing(truth)}) and then by term, as in "
                f'{{"miss": {{"y": 0}}}}; got {model!r}: {effects!r}'
            )
        for term, value in effects.items():
            if term not in truth[model]:
                raise RecurError(
                    f"the {model} model has no effect `{term}`; {suggestion(term, truth[model])}"
                )
            check_number(term, value, least=-math.inf if term == "Intercept" else -100, most=100)
            truth[model][term] = float(value)
    return truth
