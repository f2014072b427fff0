"""Fitted means: for new rows, and for the fit's own rows with their residuals."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.design.new_rows import NewRows
from polars_recur.design.pooled import Coder, offsets
from polars_recur.design.selection import UsedRows
from polars_recur.design.study import Study
from polars_recur.engine import split
from polars_recur.engine.block import POSITION
from polars_recur.errors import DataError, plural, warn
from polars_recur.io.inputs import Table
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.glm import Family

_ADDED = ("observed", "fitted", "residual", "pearson")


@dataclass(frozen=True, eq=False)
class MeanModel:
    """A fitted mean, small enough to send to every block."""

    coder: Coder
    point: Floats
    family: Family
    offset: str | None

    def eta(self, frame: pl.DataFrame) -> Floats:
        eta = offsets(frame, self.offset).copy()
        for rows, x in self.coder.matrices(frame):
            eta[rows] += self.point @ x
        return eta


def predict(model: MeanModel, table: Table) -> pl.Series:
    also = [] if model.offset is None else [model.offset]
    rows = NewRows.of(table, model.coder.coding, also=also)
    for name in also:
        rows = replace(rows, frame=rows.frame.with_columns(values.numeric(rows.frame[name])))
    eta = model.eta(rows.frame)
    if n_outside := int(np.count_nonzero(model.family.is_outside(eta))):
        warn(
            f"the prediction for {plural(n_outside, 'row')} is outside the outcome's range, which "
            "this link allows beyond the data; do not read it as a probability or a count"
        )
    with np.errstate(over="ignore"):
        return rows.spread(model.family.mean(eta)[0])


def residuals(study: Study, model: MeanModel) -> pl.DataFrame:
    if taken := [name for name in (*study.keys.id, study.keys.time) if name in _ADDED]:
        raise DataError(
            f"the residuals have a column `{taken[0]}`, as the keys do; rename that key"
        )
    return split.join(study.used_rows.map(partial(_residuals, model)))


def _residuals(model: MeanModel, used_rows: UsedRows) -> pl.DataFrame:
    block, outcome = used_rows.block, used_rows.outcome.astype(np.float64)
    eta = model.eta(block.frame)
    fitted, (score, information) = model.family.mean(eta)[0], model.family.at(eta, outcome)
    columns = outcome, fitted, outcome - fitted, score / np.sqrt(information + 1e-300)
    keys = block.positioned()[[*block.keys.id, block.keys.time, POSITION]]
    return keys.hstack([pl.Series(*column) for column in zip(_ADDED, columns, strict=True)])
