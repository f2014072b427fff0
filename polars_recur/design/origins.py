"""Where each day's covariates are measured from: a value that they take on that day.

A covariate's origin then costs no precision, and one that is constant on a day is exactly 0.
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.design.coding import Coding
from polars_recur.design.selection import UsedRows
from polars_recur.solvers.arrays import Floats, Ints, Numbers

_SMALL = 100
_FIRST_ROWS = 30  # for each step; mostly so many show every step


@dataclass(frozen=True)
class Origins:
    steps: Ints  # those that have rows, in order
    values: Floats  # [steps, columns]

    @staticmethod
    def of(coding: Coding, used_rows: UsedRows) -> "Origins":
        step = used_rows.block.timeline.step
        half = len(step) // 2
        rows = np.concatenate([_one_row_a_step(step[:half]), half + _one_row_a_step(step[half:])])
        return _nearest_zero(step[rows], coding.matrix(used_rows.block.frame[rows]))

    def __add__(self, other: "Origins") -> "Origins":
        return _nearest_zero(
            np.append(self.steps, other.steps), np.vstack([self.values, other.values])
        )

    def centres(self, coding: Coding) -> Floats:
        """Small whole numbers are exact already, and stay narrow if left alone."""
        exact = ((self.values == self.values.round()) & (np.abs(self.values) <= _SMALL)).all(0)
        return np.asfortranarray(self.values * (~exact & bool(coding.constant)))


def _one_row_a_step(step: Numbers) -> Ints:
    if len(step) == 0:
        return np.zeros(0, dtype=np.int64)
    first = step.min()
    row = np.full(step.max() - first + 1, -1)
    for stop in (min(len(step), _FIRST_ROWS * len(row)), len(step)):
        row[step[:stop] - first] = np.arange(stop)
        if row.min() >= 0:
            break
    return row[row >= 0]


def _nearest_zero(steps: Numbers, values: Floats) -> Origins:
    """Of two values for a step keep the smaller, as an outlier would make a poor origin."""
    distinct, first = np.unique(steps, return_index=True)
    last = len(steps) - 1 - np.unique(steps[::-1], return_index=True)[1]
    one, other = values[first], values[last]
    return Origins(distinct.astype(np.int64), np.where(np.abs(one) <= np.abs(other), one, other))
