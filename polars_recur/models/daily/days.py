"""An account of which days and terms a per-day model could estimate."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.design.daily import DailyDesign
from polars_recur.errors import FitError, plural
from polars_recur.solvers.additive.least_squares import DaySums
from polars_recur.solvers.arrays import Bools


@dataclass(frozen=True, eq=False)
class DayAccount:
    daily: DailyDesign
    sums: DaySums
    aliased: Bools  # [days, terms]
    fitted: Bools  # [days]
    infinite: Bools | bool = False  # [days, terms]

    @property
    def names(self) -> list[str]:
        return self.daily.study.coding.names

    @property
    def estimated(self) -> Bools:
        """[days, terms]"""
        return np.asarray(self.fitted[:, None] & ~(self.aliased | self.infinite))

    def reasons(self) -> pl.Series:
        """For a raveled [grid, terms]: why there is no estimate, or null where there is one."""
        on_grid = self.daily.on_grid
        n, events = on_grid(self.sums.n_at_risk)[:, None], on_grid(self.sums.n_events)[:, None]
        any_aliased = on_grid(self.aliased).any(1, keepdims=True)
        cases = {
            None: on_grid(self.estimated),
            "no rows at risk": n == 0,
            "fewer at risk than terms": any_aliased & (n < len(self.names)),
            "aliased term": any_aliased,
            "no convergence": ~on_grid(self.fitted)[:, None],
            "separation: no events": events == 0,
            "separation: only events": events == n,
        }
        index = np.select(list(cases.values()), list(range(len(cases))), len(cases))
        return pl.Series("reason", [*cases, "separation"])[index.ravel()]

    def skipped(self) -> pl.DataFrame:
        on_grid, n_terms = self.daily.on_grid, len(self.names)
        aliased, fitted = on_grid(self.aliased), on_grid(self.fitted)
        listed = ~on_grid(self.estimated) & fitted[:, None]
        listed[~fitted, aliased[~fitted].argmax(1)] = True
        day, term = np.nonzero(listed)
        named = fitted[day] | aliased[day, term]
        return pl.DataFrame(
            {
                "time": self.daily.times[day],
                "reason": self.reasons()[day * n_terms + term],
                "term": pl.Series([*self.names, None])[np.where(named, term, n_terms)],
                "n_at_risk": on_grid(self.sums.n_at_risk)[day],
                "n_events": on_grid(self.sums.n_events)[day],
            }
        )

    def refuse_if_none_fitted(self) -> None:
        if self.fitted.any():
            return
        noun = self.daily.noun
        if not self.aliased.any(1).all():
            raise FitError(f"no {noun}'s fit converged; check the covariates for extreme values")
        largest = int(self.sums.n_at_risk.max())
        counts = self.aliased.sum(0)
        worst = self.quoted(counts == counts.max())
        if largest < len(self.names):
            raise FitError(
                f"no {noun} can be fitted: the model has {len(self.names)} terms but at most "
                f"{plural(largest, 'subject')} at risk at a time, so {worst} cannot be estimated; "
                "use fewer terms, or a time scale that subjects share"
            )
        raise FitError(
            f"no {noun} can be fitted: on {counts.max():,} of {plural(len(self.fitted), noun)} "
            f"{worst} is the same for everyone at risk, or a combination of other terms; remove it "
            f"from the formula (the intercept already changes from {noun} to {noun})"
        )

    def totals(self) -> dict[str, int]:
        n_fitted = int(self.fitted.sum())
        return {
            "n_events": int(self.sums.n_events.sum()),
            "n_times": n_fitted,
            "n_times_skipped": len(self.daily.grid) - n_fitted,
        }

    def facts(self) -> dict[str, str]:
        times, n_fitted = self.daily.times, int(self.fitted.sum())
        partly = int((self.fitted & ~self.estimated.all(1)).sum())
        lost = int(self.sums.n_events[~self.fitted].sum())
        days = f"{n_fitted:,} fitted"
        if partly:
            why = (
                "with an infinite coefficient"
                if np.any(self.infinite)
                else "without their aliased terms"
            )
            days += f" ({partly:,} {why})"
        if n_fitted < len(times):
            days += f", {len(times) - n_fitted:,} skipped with {plural(lost, 'event')}"
        return self.daily.study.facts() | {
            "Events": f"{self.sums.n_events.sum():,}",
            "Period": f"{times[0]} to {times[-1]}",
            f"{self.daily.time_unit.capitalize()}s": days,
        }

    def quoted(self, terms: Bools) -> str:
        names = [f"`{self.names[j]}`" for j in np.flatnonzero(terms)]
        return " and ".join(names[:3] + [f"{len(names) - 3} more"] * (len(names) > 3))
