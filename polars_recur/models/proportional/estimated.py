"""A proportional model at its estimate: what results, checks and predictions are made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polars_recur.errors import FitError, RecurError
from polars_recur.models.proportional.design import RateDesign
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Numbers
from polars_recur.solvers.proportional.estimate import Climb, RateRatios, inverse_of
from polars_recur.solvers.proportional.jackknife import Shares
from polars_recur.solvers.proportional.likelihood import RiskSets
from polars_recur.solvers.proportional.scores import Centred, SubjectScores
from polars_recur.solvers.variance import sandwich

_NO_SPREAD = 1e-4
_MOST_JACKKNIFE_CELLS = 200_000_000


def quoted(names: list[str], chosen: Numbers) -> str:
    shown = [f"`{names[j]}`" for j in np.flatnonzero(chosen)]
    return " and ".join(shown[:3] + [f"{len(shown) - 3} more"] * (len(shown) > 3))


@dataclass(frozen=True, eq=False)
class Estimated:
    design: RateDesign
    found: RateRatios
    inverse: Floats  # of the information
    robust: Floats
    careful: bool
    tied_share: float  # of those at risk, how many have an event at the same time as another's

    @staticmethod
    def of(design: RateDesign) -> "Estimated":
        climb = Climb(design.partial)
        if (aliased := climb.aliased()).any():
            where = "in a stratum " if design.selection.strata else ""
            raise FitError(
                f"{quoted(design.names, aliased)} cannot be estimated: whenever there is an "
                f"event it is the same for everyone at risk {where}at that time, or a combination "
                "of other terms; remove it from the formula (the baseline already follows time"
                f"{' in each stratum' if where else ''})"
            )
        tied_share = climb.tied_share()
        found, sets = climb.to_top()
        inverse = inverse_of(found.information)
        with np.errstate(all="ignore"):  # rates overflow where a coefficient is infinite
            meat = SubjectScores.of(sets, Centred.of(sets, consume=True)).meat(design.partial)
        return Estimated(design, found, inverse, sandwich(inverse, meat), sets.careful, tied_share)

    def risk_sets(self) -> RiskSets:
        """Made anew each time, since they may be large."""
        return self.design.partial.risk_sets(self.found.beta, self.careful)

    def shares(self, sets: RiskSets) -> Shares:
        """For the jackknife."""
        if len(sets.hazard) * (1 + len(self.design.names)) ** 2 > _MOST_JACKKNIFE_CELLS:
            raise RecurError(
                f"the jackknife holds a matrix for each of the {len(sets.hazard):,} times with an "
                "event, which is too many for so many terms; round the times, or use "
                + option("se", "robust")
            )
        return Shares.of(sets, self.found.information)

    def has_followed(self, times: Any) -> Any:
        end = self.design.end
        return times <= end + self.design.slots.axis.rounding.tolerance(end, 0)

    @property
    def error_ratios(self) -> Floats:
        """Robust over model standard errors, under weights of mean 1; NaN for an infinite term."""
        study = self.design.partial
        model = np.diag(self.inverse) * study.event_weight.sum() / study.n_events.sum()
        finite = self.found.infinite == 0
        return np.sqrt(np.abs(np.diag(self.robust) / np.where(finite, model, np.nan)))

    @property
    def without_spread(self) -> Bools:
        """The terms whose robust standard error is only rounding."""
        return self.error_ratios < _NO_SPREAD

    def reported(self, se: str, covariance: Floats) -> Floats:
        """NaN where there is no error."""
        known = (self.found.infinite == 0) & ((se == "model") | ~self.without_spread)
        return np.where(np.outer(known, known), covariance, np.nan)
