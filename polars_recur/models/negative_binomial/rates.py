"""Rates by arm, and the distribution of the subjects' totals."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.pooled import Cases, Coder
from polars_recur.errors import RecurError, listing, suggestion
from polars_recur.formula import levels
from polars_recur.models.negative_binomial.model import FrailtyModel, log_time, time_shares
from polars_recur.models.tidy import estimates
from polars_recur.options import option
from polars_recur.solvers import glm
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.negative_binomial.series import at_most
from polars_recur.values import as_seen

MOST_ARMS = 100
_SHOWN_ARMS = 10
_BINS = 20
_COLUMNS = ("subjects", "events", "person_time", "rate", "std_error", "conf_low", "conf_high")


def arms_of(model: FrailtyModel, by: str) -> pl.Series:
    covariates = model.study.coding.formula.covariates
    if by not in covariates:
        known = suggestion(str(by), covariates) if covariates else "add it to the formula"
        raise RecurError(option("by") + f" must be a covariate of the fit, not {by!r}; {known}")
    arms = pl.concat(model.runs.each(partial(_distinct, by)))
    return (arms.cast(pl.String) if arms.dtype == pl.Categorical else arms).unique().sort()


def arm_columns(model: FrailtyModel) -> list[str]:
    """The covariates that look like the arms of a trial."""
    coding = model.study.coding
    with_levels = {f.columns[0] for f in coding.formula.factors if f.name in coding.levels}
    return [
        name for name in coding.formula.covariates if _has_arms(model, name, name in with_levels)
    ]


def first_arm_column(model: FrailtyModel) -> str | None:
    """The first covariate, if it looks like that."""
    first = model.study.coding.formula.covariates[:1]
    return first[0] if first and first[0] in arm_columns(model) else None


def _has_arms(model: FrailtyModel, name: str, has_levels: bool) -> bool:
    most = _SHOWN_ARMS if has_levels else 2
    if name in _COLUMNS or len(model.runs.first(partial(_distinct, name))) > most:
        return False
    return len(arms_of(model, name)) <= most


def rates(model: FrailtyModel, by: str | None, se: str, level: float, df: float) -> pl.DataFrame:
    arms = None if by is None else _checked(arms_of(model, by))
    solution = model.solution
    sums = model.runs.sum(partial(_arm_sums, model.design.coder, solution.point, arms))
    subjects, events, time, weight, total = sums[:, :5].T
    slopes = sums[:, 5:] / total[:, None]
    spread = np.diag(model.covariance(se, slopes))
    # The limit of an infinite coefficient is a rate of 0, or else one that is not identified.
    is_limit, rate = solution.is_infinite(slopes), total / weight
    on_log = estimates(np.log(rate), np.where(is_limit, np.nan, spread), level, df)
    rate = np.where(is_limit, np.where(events == 0, 0.0, np.nan), rate)
    error = rate * on_log["std_error"].to_numpy()
    limits = on_log["conf_low"].exp(), on_log["conf_high"].exp()
    columns = subjects.astype(np.int64), events.astype(np.int64), time, rate, error, *limits
    table = pl.DataFrame(dict(zip(_COLUMNS, columns, strict=True))).fill_nan(None)
    return table if arms is None else table.insert_column(0, as_seen(arms))


def _checked(arms: pl.Series) -> pl.Series:
    if arms.name in _COLUMNS:
        raise RecurError(f"the table of rates has its own `{arms.name}`; rename your column")
    if len(arms) > MOST_ARMS:
        raise RecurError(
            option("by") + f" may have {MOST_ARMS} values at most, but `{arms.name}` has more "
            f"({listing(arms[:3])}, ...); use `predict` for the rate at chosen values"
        )
    return arms


def _distinct(name: str, cases: Cases) -> pl.Series:
    return levels.distinct(cases.block.frame[name])


def _arm_sums(coder: Coder, point: Floats, arms: pl.Series | None, cases: Cases) -> Floats:
    """[arms, 5 + columns]: the arm's own totals, and the rate of everyone if put in that arm."""
    block, time = cases.block, np.exp(log_time(cases))
    share = time_shares(cases)
    sums = []
    for index in range(1 if arms is None else len(arms)):
        own, moved = np.ones(len(time), np.bool_), block
        if arms is not None:
            column = arms.gather(np.full(len(time), index))
            own = (block.frame[arms.name].cast(arms.dtype) == column).to_numpy()
            moved = block.with_columns(column)
        chunks = coder.chunks(replace(cases, block=moved, weight=share, offset=None))
        totals = [block.timeline[own].is_first.sum(), cases.outcome[own].sum(), time[own].sum()]
        sums.append(np.r_[totals, share.sum(), sum(_rate_sums(point, each) for each in chunks)])
    return np.array(sums)


def _rate_sums(point: Floats, chunk: glm.Chunk) -> Floats:
    rate = chunk.weight * np.exp(chunk.eta(point))
    return np.append(rate.sum(), chunk.x @ rate)


def distribution(model: FrailtyModel) -> pl.DataFrame:
    most = model.extent.most_events
    least = np.arange(0, most + 1, most // _BINS + 1)
    solution = model.solution
    sums = model.design.total(partial(_by_total, solution.point, solution.dispersion, least))
    return pl.DataFrame(
        {
            "least": least,
            "most": pl.Series([*(least[1:] - 1).tolist(), None], dtype=pl.Int64),
            "observed": sums[0].astype(np.int64),
            "fitted": sums[1],
        }
    )


def _by_total(point: Floats, dispersion: float, least: Ints, chunk: glm.Chunk) -> Floats:
    events, mean = chunk.by_subject(chunk.y), chunk.by_subject(np.exp(chunk.eta(point)))
    observed = np.bincount(np.searchsorted(least, events, "right") - 1, minlength=len(least))
    below = at_most(least[1:, None] - 1, mean, dispersion).sum(1)
    return np.array([observed, np.diff(below, prepend=0, append=len(mean))])
