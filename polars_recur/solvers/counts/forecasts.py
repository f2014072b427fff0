"""Each step's forecast, and how its count is judged."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.counts import evidence, tails


@dataclass(frozen=True)
class Forecasts:
    """Arrays of one shape. `expected` is NaN where a step cannot be judged."""

    expected: Floats
    spread: Floats  # variance over mean, with the baseline's own noise
    freedom: Floats  # the degrees of freedom of that variance
    carried: Floats  # evidence from the steps before

    def __getitem__(self, index: Any) -> "Forecasts":
        return Forecasts(*(getattr(self, field.name)[index] for field in fields(self)))

    def score(self, count: Floats) -> Floats:
        """The step's own normal score. Student's t becomes normal as in Wallace (1959)."""
        z, df = tails.normal_score(count, self.expected, self.spread), self.freedom
        return np.asarray(np.sign(z) * np.sqrt(df * np.log1p(z**2 / df)) * (1 - 2 / (8 * df + 3)))

    def p_value(self, count: Floats) -> Floats:
        """The chance of so much evidence at a step of a series with no outbreak."""
        p_value = np.where(np.isnan(self.expected), np.nan, 1.0)
        some = (count > 0) & ~np.isnan(self.expected)
        judged, count = self[some], count[some]
        p_value[some] = evidence.p_value(
            judged.score(count) + judged.carried * (count > judged.expected)
        )
        return p_value

    def upper(self, rate: Floats | float) -> Floats:
        """The highest count whose p-value is above `rate`."""
        upper, known = np.full(self.expected.shape, np.nan), ~np.isnan(self.expected)
        judged, rates = self[known], np.broadcast_to(rate, upper.shape)[known]
        sds = evidence.needed(rates) - judged.carried

        def alerts(count: Floats, at: Ints) -> Any:
            return judged[at].p_value(count) <= rates[at]

        guess = tails.rough_quantile(sds, judged.expected, judged.spread)
        upper[known] = tails.least_count(alerts, guess) - 1
        return upper
