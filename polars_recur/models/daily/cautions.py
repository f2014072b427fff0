"""When a per-day fit is no ordinary result."""

import numpy as np

from polars_recur.errors import plural, warn
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.errors import ErrorKind, has_clusters
from polars_recur.models.fit import FEW_UNITS
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats

_MOST_EVENTS_LOST = 0.05
_MOST_DAYS_OF_ONE_UNIT = 0.05
_TOO_SMALL = 1.25  # a variance that is short by this factor makes a 95% interval cover 92%


class Raised(list[str]):
    """A fit's own cautions so far. Some arise only when a kind of standard error is asked for."""

    def add(self, cautions: list[str]) -> list[str]:
        """Returns those that are new."""
        new = [caution for caution in cautions if caution not in self]
        self.extend(new)
        return new

    def warn(self, cautions: list[str]) -> None:
        for caution in self.add(cautions):
            warn(caution)


def of_days(days: DayAccount) -> list[str]:
    cautions: list[str] = []
    events, any_aliased, noun = days.sums.n_events, days.aliased.any(1), days.daily.noun
    lost = int(events[~days.fitted & any_aliased].sum())
    if lost > _MOST_EVENTS_LOST * events.sum():
        worst = days.names[int((events @ days.aliased).argmax())]
        cautions.append(
            f"{lost:,} of {plural(int(events.sum()), 'event')} ({lost / events.sum():.0%}) "
            f"fall on skipped {noun}s, mostly where `{worst}` is aliased; see `skipped`, and use "
            "fewer terms, a shorter period or, in `additive`, " + option("singular", "drop")
        )
    if failed := int(np.count_nonzero(~days.fitted & ~any_aliased)):
        cautions.append(f"the fit did not converge on {plural(failed, noun)}; see `skipped`")
    if (never := np.asarray(days.aliased.all(0))).any():
        cautions.append(
            f"{days.quoted(never)} is aliased on every {noun}, so its 0 is no estimate; remove it"
        )
    if not events.any():
        cautions.append("no row at risk has an event; check the outcome and " + option("at_risk"))
    return cautions


def too_small(days: DayAccount, variance: Floats, robust: Floats) -> Bools:
    """[terms]: where the robust variance is larger by enough to matter, and by more than chance."""
    by_chance = 1 + 3 * np.sqrt(2 / days.daily.study.tally.n_units)
    return np.asarray((robust > max(_TOO_SMALL, by_chance) * variance) & (variance > 0))


def of_kind(days: DayAccount, se: str, variance: Floats, robust: Floats) -> list[str]:
    """For an `se` that rests on the model, from each term's variance."""
    study, remedy = days.daily.study, "; use " + option("se", "robust")
    if (terms := too_small(days, variance, robust)).any():
        short = 1 - np.sqrt((variance[terms] / robust[terms]).min())
        return [
            "with " + option("se", se) + f" the standard errors of {days.quoted(terms)} are up to "
            f"{short:.0%} below the robust ones, so their intervals cover too seldom" + remedy
        ]
    if se == "model" and has_clusters(study):
        return [option("se", se) + f" ignores the clusters of `{study.keys.cluster}`" + remedy]
    return []


def of_dependence(days: DayAccount, model: Floats, robust: Floats, where: str) -> list[str]:
    """A note for every summary, whether or not the model's standard errors have been asked for."""
    if not too_small(days, model, robust).any():
        return []
    return [f'Standard errors of the kind "model"{where} would be too small for these data.']


def errs_wide(kind: ErrorKind, result: str) -> list[str]:
    """For a result whose jackknife covers over 98% with few units."""
    if not kind.is_jackknife or kind.n_units >= FEW_UNITS:
        return []
    return [f"with fewer than {FEW_UNITS} units the jackknife is conservative in {result}"]


def of_jackknife(days: DayAccount, needs_a_unit: Bools) -> list[str]:
    """From the [days, terms] that are aliased without some one unit."""
    counts, estimated = (needs_a_unit & days.estimated).sum(0), days.estimated.sum(0)
    if not (terms := counts > _MOST_DAYS_OF_ONE_UNIT * estimated).any():
        return []
    noun, worst = days.daily.noun, int((counts / np.maximum(estimated, 1)).argmax())
    unit = "subject" if days.daily.study.keys.cluster is None else "cluster"
    return [
        f"on up to {counts[worst]:,} of {plural(int(estimated[worst]), noun)} the estimate of "
        f"{days.quoted(terms)} rests on a single {unit}, so jackknife standard errors are too "
        f"large or null; filter out the {noun}s with few {unit}s, or remove such a term"
    ]
