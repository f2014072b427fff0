"""Smoothing over time, with Epanechnikov's (1969) kernel 1 − (distance / (bandwidth + 1))²."""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.daily.day_model import DayModel


def kernel(distance: Numbers, bandwidth: int) -> Floats:
    """Positive up to `bandwidth` steps away."""
    return np.maximum(1 - (distance / (bandwidth + 1)) ** 2, 0)


@dataclass(frozen=True)
class Smoother:
    """Weighted sums over runs of the model's days."""

    runs: list[tuple[slice, Floats]]

    @staticmethod
    def whole(n_days: int) -> "Smoother":
        return Smoother([(slice(None), np.ones(n_days))])

    @staticmethod
    def around(steps: Ints, bandwidth: int) -> "Smoother":
        ends = np.searchsorted(steps, [steps - bandwidth, steps + bandwidth + 1]).T
        runs = [slice(*pair) for pair in ends]
        return Smoother(
            [(run, kernel(steps[run] - at, bandwidth)) for run, at in zip(runs, steps, strict=True)]
        )

    def sum(self, by_day: Floats, power: int = 1) -> Floats:
        """[runs, ...] from [days, ...]"""
        flat = by_day.reshape(len(by_day), -1)
        sums = np.array([weight**power @ flat[run] for run, weight in self.runs])
        return sums.reshape(len(sums), *by_day.shape[1:])


def predictions(
    x: Floats,
    step: Ints,
    model: DayModel,
    *,
    days: Ints,
    centre: Floats,
    weight: Numbers,
    bandwidth: int,
) -> Floats:
    """Each row's chance, averaged over the fitted `days` near its `step`; NaN if there are none.

    Averaging chances rather than coefficients lets separated days count as well.
    """
    order = np.argsort(step, kind="stable")
    x, step = x[order], step[order]
    starts, stops = np.searchsorted(step, [days - bandwidth, days + bandwidth + 1])
    total, total_weight = np.zeros((2, len(step)))
    for day in np.flatnonzero(model.fitted & (stops > starts)):
        rows = slice(starts[day], stops[day])
        predictor = (x[rows] - centre[day]) @ model.coefficients[day]
        near = weight[day] * kernel(step[rows] - days[day], bandwidth)
        total[rows] += near * model.inverse_link(predictor[None], slice(day, day + 1))[0]
        total_weight[rows] += near
    result = np.empty_like(total)
    result[order] = total / np.where(total_weight > 0, total_weight, np.nan)
    return np.clip(result, 0, 1)
