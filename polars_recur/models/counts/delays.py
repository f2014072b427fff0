"""The triangle of time by reporting delay, and how much of it to use."""

from dataclasses import dataclass, replace

import numpy as np

from polars_recur.errors import RecurError, check_whole, plural
from polars_recur.models.counts.outline import Outline
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Ints
from polars_recur.solvers.counts.ladder import Ladder, weekdays_matter
from polars_recur.solvers.counts.seasons import Seasons

LONGEST_DELAY = 400  # steps

_LONGEST_BY_DEFAULT = 120
_SHARE_AWAITED = 0.999


@dataclass(frozen=True)
class Delays:
    ladder: Ladder
    first: int  # the step at which the triangle starts
    cautions: list[str]

    @staticmethod
    def of(outline: Outline, max_delay: int | None, window: int | None) -> "Delays":
        for name, value, least in (("max_delay", max_delay, 0), ("window", window, 1)):
            if value is not None:
                check_whole(name, value, least=least)
        calendar, totals = outline.table.calendar, outline.totals
        steps, n = outline.steps(totals["tick"].to_numpy()), totals["n"].to_numpy()
        vintages = outline.vintages(totals["told"].to_numpy())
        seasons, found = Seasons(calendar.per_year), []
        if max_delay is None:
            recent = vintages >= outline.n_steps - seasons.weeks(52, least=12)
            delays = np.minimum(vintages - steps, _LONGEST_BY_DEFAULT)[recent]
            within = np.bincount(delays, n[recent], minlength=1).cumsum()
            longest = int(np.searchsorted(within, _SHARE_AWAITED * within[-1]))
        else:
            longest = max_delay + outline.ends_midway
        if outline.n_steps < 1.5 * longest:
            found.append(
                f"The table spans {plural(outline.n_steps, calendar.unit)}, and delays reach "
                f"{longest:,}. Longer delays cannot have been seen yet, so the share of cases "
                "still to come is only roughly known."
            )
        longest = min(longest, max(outline.n_steps - 1, 0))
        if longest > LONGEST_DELAY:
            raise RecurError(option("max_delay") + f" can be at most {LONGEST_DELAY} steps")
        window = window or (84 if seasons.daily else seasons.weeks(26, least=12))
        n_rows = min(window + longest, outline.n_steps)
        pooled = np.zeros((n_rows, longest + 1, 1))
        plain = Delays(Ladder(pooled, window), outline.n_steps - n_rows, found)
        kept, places = plain.places(steps, vintages)
        np.add.at(pooled.reshape(-1), places, n[kept])
        if seasons.daily and window >= 28 and weekdays_matter(pooled, window):
            return replace(plain, ladder=Ladder(pooled, window, cycle=7))
        return plain

    def places(self, steps: Ints, vintages: Ints) -> tuple[Bools, Ints]:
        """Which rows are in the triangle, and where, if it is laid flat."""
        n_delays, delays = self.ladder.pooled.shape[1], vintages - steps
        kept = (steps >= self.first) & (delays < n_delays)
        return kept, ((steps - self.first) * n_delays + delays)[kept]
