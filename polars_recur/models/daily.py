"""What the models that are fitted day by day share."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_recur.design.daily import Daily
from polars_recur.errors import FitError, plural, warn
from polars_recur.models.fit import Fit
from polars_recur.solvers.additive import DaySums
from polars_recur.solvers.arrays import Bools

_MOST_EVENTS_LOST = 0.05


class DailyFit(Fit):
    """A model fitted anew on each day."""

    def __init__(self, daily: Daily, sums: DaySums, aliased: Bools, fitted: Bools) -> None:
        self.n_subjects = daily.study.tally.n_subjects
        self.n_rows = daily.study.tally.n_rows
        self._daily = daily
        self._names = daily.study.coding.names
        self._sums, self._aliased, self._fitted = sums, aliased, fitted
        self._refuse_inestimable_terms()
        for caution in self._cautions():
            warn(caution)

    @property
    def skipped(self) -> pl.DataFrame:
        """The days on which something could not be estimated.

        The columns are `time`, `reason`, `term` (the aliased one), `n_at_risk` and `n_events`. A
        skipped day has one row; a day fitted without its aliased terms has a row for each.
        """
        on_grid = self._daily.on_grid
        aliased, fitted = on_grid(self._aliased), on_grid(self._fitted)
        n_at_risk = on_grid(self._sums.n_at_risk)
        listed = aliased & fitted[:, None]
        listed[~fitted, aliased[~fitted].argmax(1)] = True
        day, term = np.nonzero(listed)
        reasons = pl.Series(["no rows at risk", "fewer at risk than terms", "aliased term"])
        reason = np.sign(n_at_risk[day]) + (n_at_risk[day] >= len(self._names))
        return pl.DataFrame(
            {
                "time": self._daily.times[day],
                "reason": reasons[reason],
                "term": pl.Series([*self._names, None])[np.where(reason > 0, term, -1)],
                "n_at_risk": n_at_risk[day],
                "n_events": on_grid(self._sums.n_events)[day],
            }
        )

    def _refuse_inestimable_terms(self) -> None:
        if self._fitted.any():
            return
        largest = int(self._sums.n_at_risk.max())
        counts = self._aliased.sum(0)
        worst = _quoted([self._names[j] for j in np.flatnonzero(counts == counts.max())])
        if largest < len(self._names):
            raise FitError(
                f"no day can be fitted: the model has {len(self._names)} terms but at most "
                f"{plural(largest, 'subject')} at risk on a day, so {worst} cannot be estimated; "
                "use fewer terms, or a time scale that subjects share"
            )
        raise FitError(
            f"no day can be fitted: on {counts.max():,} of {plural(len(self._fitted), 'day')} "
            f"{worst} is the same for everyone at risk, or a combination of other terms; remove it "
            "from the formula (the intercept already changes from day to day)"
        )

    def _cautions(self) -> list[str]:
        cautions = []
        events = self._sums.n_events
        lost = int(events[~self._fitted].sum())
        if lost > _MOST_EVENTS_LOST * events.sum():
            worst = self._names[int((events @ self._aliased).argmax())]
            cautions.append(
                f"{lost:,} of {plural(int(events.sum()), 'event')} ({lost / events.sum():.0%}) "
                f"fall on skipped days, mostly where `{worst}` is aliased; see `skipped`, and use "
                "fewer terms or a shorter period"
            )
        if never := [self._names[j] for j in np.flatnonzero(self._aliased.all(0))]:
            cautions.append(
                f"{_quoted(never)} is aliased on every day, so its zero is no estimate; remove it"
            )
        if not events.any():
            cautions.append("no row at risk has an event; check the outcome and `at_risk`")
        return cautions

    def _facts(self) -> dict[str, str]:
        times, n_fitted = self._daily.times, int(self._fitted.sum())
        partly = int((self._fitted & self._aliased.any(1)).sum())
        lost = int(self._sums.n_events[~self._fitted].sum())
        days = f"{n_fitted:,} fitted"
        if partly:
            days += f" ({partly:,} without their aliased terms)"
        if n_fitted < len(times):
            days += f", {len(times) - n_fitted:,} skipped with {plural(lost, 'event')}"
        return self._daily.study.facts() | {
            "Events": f"{self._sums.n_events.sum():,}",
            "Period": f"{times[0]} to {times[-1]}",
            "Days": days,
        }


def _quoted(names: list[str]) -> str:
    return " and ".join(f"`{name}`" for name in names[:5])
