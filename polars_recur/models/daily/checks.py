"""Run a per-day fit's residual processes and tests of fit over its blocks."""

from functools import cached_property, partial

import numpy as np

from polars_recur.errors import RecurError, check_whole, plural
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.errors import ErrorKind, deletion_of, has_clusters
from polars_recur.models.fit import FEW_UNITS
from polars_recur.options import option
from polars_recur.solvers.daily import fit_tests
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.residuals import Residuals, meat


def first_t0(n_times: int) -> int:
    """The `t0` of a report."""
    return min(10, (n_times + 1) // 2)


class Checks:
    """Each result is made when it is first asked for."""

    def __init__(self, days: DayAccount, model: DayModel, *, penalised: bool = False) -> None:
        self.days, self.model, self._penalised = days, model, penalised
        self._diagnosed: dict[int, fit_tests.Diagnostics] = {}

    @cached_property
    def residuals(self) -> Residuals:
        spread = self.days.daily.tiles.sum(partial(meat, model=self.model))
        return Residuals(self.model, spread)

    def diagnose(self, t0: int) -> fit_tests.Diagnostics:
        check_whole("t0", t0, least=1)
        daily, fitted = self.days.daily, np.flatnonzero(self.days.fitted)
        if t0 > len(fitted):
            raise RecurError(
                option("t0") + f" counts fitted {daily.noun}s, and the fit has "
                f"{plural(len(fitted), daily.noun)}; pass a smaller one than {t0}"
            )
        if t0 not in self._diagnosed:
            add_up = partial(
                fit_tests.process_sums,
                residuals=self.residuals,
                origin=fitted[t0 - 1],
                penalised=self._penalised,
            )
            sums = daily.tiles.sum(add_up)
            self._diagnosed[t0] = fit_tests.diagnose(
                sums, self.residuals, t0, daily.study.tally.n_subjects, self._products(sums)
            )
        return self._diagnosed[t0]

    def _products(self, sums: fit_tests.ProcessSums) -> float:
        daily = self.days.daily
        if not has_clusters(daily.study):
            return 0.0
        # The fit absorbs much of what a few clusters share, unless each is left out in turn.
        n_units = daily.study.tally.n_units
        kind = ErrorKind("jackknife" if n_units < FEW_UNITS else "robust", n_units)
        deletion = deletion_of(self.days, self.model, daily.tiles) if kind.is_jackknife else None
        found = daily.tiles.sum(
            partial(fit_tests.cluster_products, model=self.model, sums=sums, deletion=deletion)
        )
        return float(kind.variance(found.by_unit.total()).sum()) - found.by_row
