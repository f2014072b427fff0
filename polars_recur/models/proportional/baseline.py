"""What predictions need of a proportional fit. It holds no rows, so it can be saved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polars_recur.design.coding import Coding
from polars_recur.engine.intervals import IntervalKeys
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.proportional.slots import Slots, Strata
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.instants import Instants
from polars_recur.solvers.proportional.ranges import Ranges, SlotSums


@dataclass(frozen=True, eq=False)
class Baseline:
    coding: Coding
    centre: Floats  # [1 + p]: 0, and the mean covariates at events
    coefficients: Floats  # finite, if far out
    covariance: Floats  # robust; NaN if a coefficient is infinite
    slots: Slots
    hazard: Floats  # [slots], at the centre
    n_events: Ints  # [slots]
    careful: bool
    end: float  # of follow-up
    times: list[str]  # the table's columns: the time, or the start and the stop
    clock: str  # total or gap

    @staticmethod
    def of(model: Estimated) -> "Baseline":
        design, keys, sets = model.design, model.design.study.keys, model.risk_sets()
        return Baseline(
            design.placer.coding,
            design.placer.centre,
            model.found.beta,
            model.robust * (np.nan if model.found.infinite.any() else 1),
            design.slots,
            sets.hazard,
            design.partial.n_events.astype(np.int64),
            bool(sets.careful),
            design.end,
            [keys.start, keys.time] if isinstance(keys, IntervalKeys) else [keys.time],
            design.selection.clock,
        )

    def between(self, enter: Ints, leave: Ints) -> Floats:
        """The hazard, summed from one slot to before another."""
        return SlotSums.of(self.hazard, self.careful).over(Ranges.of(enter, leave, len(self.slots)))

    def has_followed(self, times: Any) -> Any:
        return times <= self.end + self.slots.axis.rounding.tolerance(self.end, 0)

    def stored(self) -> dict[str, Any]:
        """Of the instants it keeps those with events; the others are single subjects' exits."""
        slots = self.slots
        used, instant = np.unique(slots.instant, return_inverse=True)
        return {name: each for name, each in vars(self).items() if name != "slots"} | {
            "instants": slots.instants.times[used],
            "reached": slots.instants.reached[used],
            "strata": slots.strata.table,
            "stratum": slots.stratum,
            "instant": instant,
            "axis": slots.axis,
        }

    @staticmethod
    def of_stored(stored: dict[str, Any]) -> "Baseline":
        own = dict(stored)
        instants = Instants(own.pop("instants"), own.pop("reached"))
        keys = own.pop("stratum") * (len(instants) + 1) + own.pop("instant")
        slots = Slots(instants, Strata(own.pop("strata")), keys, own.pop("axis"))
        return Baseline(slots=slots, **own)
