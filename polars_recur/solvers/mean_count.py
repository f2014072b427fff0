"""The mean cumulative count (Lawless and Nadeau, 1995; with death, Ghosh and Lin, 2000).

    μ(t) = Σ S(u−) dR(u)  over u ≤ t,   dR = dN / Y,   S = Π (1 − dΛ),   dΛ = dD / Y'

N are events and D deaths, among Y and Y' at risk of each. Unit g moves dR by
(dN_g − Y_g dR) / Y, and dΛ likewise; the jackknife divides by Y − Y_g instead. Anything that is
smooth in dR and dΛ has these two residuals, each times a `slope`, as its score.

Arrays with a leading 2 are for events and for deaths.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers, Sums
from polars_recur.solvers.sorting import stable_order
from polars_recur.solvers.variance import Units, UnitSum, outer

_DENSE_VALUES = 250_000  # units times instants, at once
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Risks:
    """Rows at risk from one instant to another. What happens to them, happens at the last."""

    unit: Numbers  # [rows], never falling
    first: Ints
    last: Ints
    weight: Floats  # [2, rows]; 0 if not at risk
    count: Floats  # [2, rows], times the weight

    def __getitem__(self, rows: Numbers | slice) -> "Risks":
        columns: tuple[Numbers, ...] = (self.unit, self.first, self.last, self.weight, self.count)
        return Risks(*(column[..., rows] for column in columns))

    @staticmethod
    def side_by_side(groups: Sequence["Risks"], offsets: Sequence[int]) -> "Risks":
        """Several groups' rows, with each group's instants after those of the one before."""
        no_rows, no_values = np.zeros(0, np.int64), np.zeros((2, 0))
        moved = [(no_rows, no_rows, no_rows, no_values, no_values)] + [
            (each.unit, each.first + by, each.last + by, each.weight, each.count)
            for each, by in zip(groups, offsets, strict=True)
        ]
        joined = Risks(*(np.concatenate(parts, axis=-1) for parts in zip(*moved, strict=True)))
        return joined[np.argsort(joined.unit, kind="stable")]

    def totals(self, n_instants: int, line: Numbers | int = 0, n_lines: int = 1) -> Floats:
        """[lines, at risk or count, 2, instants], with each row added to its `line`."""
        width = n_instants + 1

        def added(instant: Ints, values: Numbers) -> Numbers:
            cells = np.multiply(line, width, dtype=np.int64) + instant
            sums = [np.bincount(cells, each, n_lines * width) for each in values]
            return np.reshape(sums, (2, n_lines, width)).swapaxes(0, 1)

        def standing(values: Numbers) -> Floats:
            return (added(self.first, values) - added(self.last + 1, values)).cumsum(-1)

        # Weights that come and go leave rounding behind, where nobody is at risk.
        at_risk = standing(self.weight) * (standing(1.0 * (self.weight > 0)) > 0)
        return np.stack([at_risk, added(self.last, self.count)], axis=1)[..., :-1]

    def by_unit(self, n_instants: int) -> Iterator[tuple[Numbers, Floats]]:
        """A few units at a time, with their `totals`. At least once."""
        units, starts, line = np.unique(self.unit, return_index=True, return_inverse=True)
        size, starts = max(_DENSE_VALUES // (n_instants + 1), 1), np.append(starts, len(line))
        for low in range(0, max(len(units), 1), size):
            chosen = units[low : low + size]
            rows = slice(starts[low], starts[low + len(chosen)])
            yield chosen, self[rows].totals(n_instants, line[rows] - low, len(chosen))


@dataclass(frozen=True)
class Curve(Sums):
    at_risk: Floats  # [2, instants]
    count: Floats  # [2, instants]

    @cached_property
    def share(self) -> Floats:
        return _ratio(np.ones_like(self.at_risk), self.at_risk, 0.0)

    @cached_property
    def hazard(self) -> Floats:
        """dR and dΛ."""
        return self.count * self.share

    @cached_property
    def survival(self) -> Floats:
        return np.cumprod(np.maximum(1 - self.hazard[1], 0))

    @cached_property
    def alive_before(self) -> Floats:
        return np.append(1.0, self.survival)[:-1]

    @cached_property
    def mean(self) -> Floats:
        return np.cumsum(self.alive_before * self.hazard[0])

    def weighted_count(self, weight: Numbers) -> tuple[float, Floats]:
        """Σ weight · dμ, and its slope [2, instants]."""
        parts = weight * self.alive_before * self.hazard[0]
        return parts.sum(), np.array([weight * self.alive_before, parts.cumsum() - parts.sum()])

    def time_alive(self, times: Floats, start: float, end: float) -> tuple[float, Floats]:
        """∫ S from `start` to `end`, and its slope."""
        widths = np.diff(np.clip(np.concatenate([[start], times, [end]]), start, end))
        areas = np.append(1.0, self.survival) * widths
        later = areas.sum() - areas.cumsum()[:-1]
        return areas.sum(), np.array([np.zeros_like(later), -later])

    def residuals(self, totals: Floats, *, jackknife: bool) -> Floats:
        """[units, 2, instants]: how far each unit moves dR and dΛ."""
        at_risk, count = totals[:, 0], totals[:, 1]
        others = self.at_risk - at_risk * jackknife
        return _ratio(count - at_risk * self.hazard, others, 1e-9 * self.at_risk)


def _ratio(above: Floats, below: Floats, least: Floats | float) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > least)


def squared_scores(risks: Risks, units: Units, curve: Curve, *, jackknife: bool) -> UnitSum[Floats]:
    """Σ over units of the squared score of μ(t), at every instant."""
    function = partial(_dense_squares, curve, jackknife)
    is_dense = units.is_shared(risks.unit) | jackknife
    total = UnitSum(function, _running_squares(risks[~is_dense], curve), {})
    for unit, totals in risks[is_dense].by_unit(len(curve.mean)):
        total += units.sum_totals(function, unit, totals)
    return total


def above_rounding(variance: Floats, estimate: Floats) -> Floats:
    return np.where(variance > _ROUNDING * estimate**2, variance, np.nan)


def _dense_squares(curve: Curve, jackknife: bool, totals: Floats) -> Floats:
    events, deaths = curve.residuals(totals, jackknife=jackknife).swapaxes(0, 1)
    scores = (curve.alive_before * events + curve.mean * deaths).cumsum(1)
    return np.asarray(np.square(scores - curve.mean * deaths.cumsum(1)).sum(0))


def _running_squares(risks: Risks, curve: Curve) -> Floats:
    """The same without a matrix of units by instants.

    Between its rows' ends a unit's score is z'v(t), where z = (a, b, Y_g, Y'_g) stays put and v(t)
    is the same for all. So only Σ z z' is followed, through the changes at those ends.
    """
    mean, gain = curve.mean, curve.share * [curve.alive_before, np.ones_like(curve.mean)]
    of_events, of_deaths = _from_zero(gain * curve.hazard)
    of_both = _from_zero(mean * gain[1] * curve.hazard[1])

    def ends(instant: Ints, weight: Floats) -> list[Floats]:
        a = weight[0] * of_events[instant] + weight[1] * of_both[instant]
        return [a, weight[1] * of_deaths[instant], weight[0], weight[1]]

    entering, leaving = ends(risks.first, risks.weight), ends(risks.last + 1, -risks.weight)
    event, death = risks.count * gain[:, risks.last]
    leaving[0] += event + mean[risks.last] * death
    leaving[1] += death
    v = [1.0, -mean, -of_events[1:], mean * of_deaths[1:] - of_both[1:]]
    used = range(4) if curve.count[1].any() else (0, 2)

    instant, unit = np.stack([risks.first, risks.last], 1).ravel(), np.repeat(risks.unit, 2)
    key = unit.astype(np.int64) * len(mean) + instant
    order = slice(None) if (key[1:] >= key[:-1]).all() else stable_order(key)
    starts = np.flatnonzero(np.diff(unit, prepend=-1))
    change = {i: np.stack([entering[i], leaving[i]], 1).ravel()[order] for i in used}
    after = {i: _within(starts, each) for i, each in change.items()}
    squares = np.zeros(len(mean))
    for i in used:
        for j in (j for j in used if j <= i):
            growth = after[i] * change[j] + change[i] * (after[j] - change[j])
            standing = np.bincount(instant[order], growth, len(mean)).cumsum()
            squares += (1 + (i != j)) * standing * v[i] * v[j]
    return squares


def _from_zero(increments: Floats) -> Floats:
    return np.cumulative_sum(increments, axis=-1, include_initial=True)


def _within(starts: Ints, values: Floats) -> Floats:
    so_far = _from_zero(values)
    return so_far[1:] - np.repeat(so_far[starts], np.diff(starts, append=len(values)))


def score_products(
    risks: Risks, units: Units, curve: Curve, slopes: Floats, *, jackknife: bool
) -> UnitSum[Floats]:
    """Σ over units of U U', for measures with these `slopes` [measures, 2, instants]."""
    if jackknife:
        function = partial(_dense_products, curve, slopes)
        first, *rest = (
            units.sum_totals(function, *chunk) for chunk in risks.by_unit(len(curve.mean))
        )
        return sum(rest, first)
    gain = slopes * curve.share
    expected = _from_zero(gain * curve.hazard)
    scores = risks.count * gain[..., risks.last]
    scores -= risks.weight * (expected[..., risks.last + 1] - expected[..., risks.first])
    starts = np.flatnonzero(np.diff(risks.unit, prepend=-1))
    return units.sum_totals(outer, risks.unit[starts], np.add.reduceat(scores.sum(1).T, starts))


def _dense_products(curve: Curve, slopes: Floats, totals: Floats) -> Floats:
    return outer(np.tensordot(curve.residuals(totals, jackknife=True), slopes, ((1, 2), (1, 2))))
