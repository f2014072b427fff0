"""What the calendar says about each step."""

from dataclasses import dataclass, replace

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats


@dataclass(frozen=True)
class Seasons:
    """Steps are consecutive. With 365 or so in a year they are days, and have weekdays."""

    per_year: float
    holiday: Bools | None = None  # [steps]: whether the step holds one

    @property
    def daily(self) -> bool:
        return 360 <= self.per_year <= 366

    def weeks(self, n_weeks: float, least: int = 1) -> int:
        """So many weeks, in steps."""
        return max(round(n_weeks * self.per_year / 52.18), least)

    def within(self, steps: slice) -> "Seasons":
        return self if self.holiday is None else replace(self, holiday=self.holiday[steps])

    def terms(self, n_steps: int, n_past: int) -> dict[str, Floats]:
        """Groups of columns, each [steps, columns], whose coefficients are shrunk together."""
        step = np.arange(n_steps)
        years = step[:, None] / self.per_year
        groups = {"level": np.ones((n_steps, 1)), "trend": years - years[:n_past].mean()}
        for name, cycles in (("year", 1), ("half year", 2)):
            if self.per_year > 2 * cycles + 1:
                angle = 2 * np.pi * cycles * years
                groups[name] = np.hstack([np.sin(angle), np.cos(angle)])
        if self.daily:
            groups["weekday"] = np.eye(7)[step % 7] - 1 / 7
        if self.holiday is not None:
            after = np.concatenate([[False], self.holiday[:-1]]) & ~self.holiday
            groups["holiday"] = self.holiday[:, None] * 1.0
            groups["after a holiday"] = after[:, None] * 1.0
        return groups
