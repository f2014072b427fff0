"""The kinds of standard error that go by unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from polars_recur.design.study import Study
from polars_recur.engine.stores import Blocks
from polars_recur.errors import check_choice
from polars_recur.models.daily.days import DayAccount
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.deletion import Deletion
from polars_recur.solvers.daily.tiles import Tiles
from polars_recur.solvers.variance import ByUnit as ByUnit
from polars_recur.solvers.variance import degrees_of_freedom, jackknife


@dataclass(frozen=True)
class ErrorKind:
    """A checked `se=`."""

    se: str
    n_units: int

    @staticmethod
    def of(se: str, study: Study, choices: Sequence[str] = get_args(ByUnit)) -> "ErrorKind":
        check_choice("se", se, choices)
        return ErrorKind(se, study.tally.n_units)

    @property
    def is_jackknife(self) -> bool:
        return self.se == "jackknife"

    @property
    def df(self) -> float:
        return float(degrees_of_freedom(self.se, self.n_units))

    def variance(self, squares: Floats) -> Floats:
        """From a sum of squares over the units. A single unit gives none."""
        if self.n_units == 1:
            return squares * np.nan
        return jackknife(squares, self.n_units) if self.is_jackknife else squares


def has_clusters(study: Study) -> bool:
    """Whether some unit holds several subjects."""
    return study.tally.n_units < study.tally.n_subjects


def deletion_of(days: DayAccount, model: DayModel, tiles: Blocks[Tiles]) -> Deletion:
    """The jackknife of each day's own fit. The coefficients of `const` terms count as known."""
    basis = days.daily.basis
    return Deletion.within_days(tiles.sum, model, [*basis.varying_columns, *basis.dynamic_columns])
