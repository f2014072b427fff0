"""A day's chances as earlier days' fits would have them."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import expit

from polars_recur.solvers.arrays import Bools, Floats, Numbers

_CELLS = 500_000  # rows times days, at a time


@dataclass(frozen=True)
class Predictors:
    """One fit a day, in time order: the chance is link((x − centre) · slope)."""

    weight: Floats  # [days], of the day's risk set
    logit: Bools  # [days]; otherwise the link is the identity
    centre: Floats  # [days, columns]
    slope: Floats  # [days, columns]

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, days: slice | Bools) -> "Predictors":
        return Predictors(*(getattr(self, field.name)[days] for field in fields(self)))

    def then(self, later: "Predictors") -> "Predictors":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Predictors(*map(np.concatenate, pairs))

    def mean_chance(self, x: Floats) -> Floats:
        """[rows]: the days' chances averaged by weight, or NaN if there is no day.

        Chances are averaged, not log odds, which are far out on days with few events. They are
        not clipped, which would bias their sum.
        """
        if len(self) == 0:
            return np.full(len(x), np.nan)
        share, logit, linear = self.weight / self.weight.sum(), self.logit, ~self.logit
        x, offset = x - self.centre[-1], np.vecdot(self.centre[-1] - self.centre, self.slope)
        chance = x @ (share[linear] @ self.slope[linear]) + share[linear] @ offset[linear]
        if logit.any():
            slope, size = self.slope[logit].T, _CELLS // len(self) + 1
            for start in range(0, len(x), size):
                rows = slice(start, start + size)
                chance[rows] += expit(x[rows] @ slope + offset[logit]) @ share[logit]
        return np.asarray(chance)


def chances(x: Floats, day: Numbers, predictors: Predictors, baseline: int) -> Floats:
    """[2, rows]: by the row's own day, and by the `baseline` days before it.

    `day` is each row's index in `predictors`.
    """
    order = np.argsort(day.astype(np.min_scalar_type(len(predictors))), kind="stable")
    ends = np.cumsum(np.bincount(day))
    found = np.empty((2, len(x)))
    for index in range(int(day.min()), len(ends)):
        rows = order[ends[index - 1] if index else 0 : ends[index]]
        today = x[rows]
        found[0, rows] = predictors[index : index + 1].mean_chance(today)
        found[1, rows] = predictors[max(index - baseline, 0) : index].mean_chance(today)
    return found
