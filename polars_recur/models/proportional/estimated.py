"""A proportional model at its estimate: what results, checks and predictions are made from."""

from dataclasses import dataclass

import numpy as np

from polars_recur.errors import FitError
from polars_recur.models.proportional.design import RateDesign
from polars_recur.solvers.arrays import Floats, Numbers
from polars_recur.solvers.proportional.estimate import Climb, RateRatios, inverse_of
from polars_recur.solvers.proportional.likelihood import RiskSets
from polars_recur.solvers.proportional.scores import Centred, SubjectScores
from polars_recur.solvers.variance import sandwich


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

    def reported(self, covariance: Floats) -> Floats:
        """NaN for an infinite coefficient."""
        finite = self.found.infinite == 0
        return np.where(np.outer(finite, finite), covariance, np.nan)
