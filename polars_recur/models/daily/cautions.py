"""When a per-day fit is no ordinary result."""

import numpy as np

from polars_recur.errors import plural
from polars_recur.models.daily.days import DayAccount

_MOST_EVENTS_LOST = 0.05


def of_days(days: DayAccount) -> list[str]:
    cautions = []
    events, any_aliased = days.sums.n_events, days.aliased.any(1)
    lost = int(events[~days.fitted & any_aliased].sum())
    if lost > _MOST_EVENTS_LOST * events.sum():
        worst = days.names[int((events @ days.aliased).argmax())]
        cautions.append(
            f"{lost:,} of {plural(int(events.sum()), 'event')} ({lost / events.sum():.0%}) "
            f"fall on skipped days, mostly where `{worst}` is aliased; see `skipped`, and use "
            'fewer terms, a shorter period or, in `additive`, singular="drop"'
        )
    if failed := int(np.count_nonzero(~days.fitted & ~any_aliased)):
        cautions.append(f"the fit did not converge on {plural(failed, 'day')}; see `skipped`")
    if (never := np.asarray(days.aliased.all(0))).any():
        cautions.append(
            f"{days.quoted(never)} is aliased on every day, so its 0 is no estimate; remove it"
        )
    if not events.any():
        cautions.append("no row at risk has an event; check the outcome and `at_risk`")
    return cautions
