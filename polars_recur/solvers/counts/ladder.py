"""A chain ladder for cases not yet reported (Lawless, 1994; Höhle and an der Heiden, 2014).

Of the cases reported within d steps, a share g(d) came at exactly d. That can be estimated from
every step that is at least d old, so it is not biased by the long delays that cannot be seen yet.
The share reported within k steps is F(k) = Π over d > k of (1 − g(d)).

Triangles are [steps, delays, series], end at the last step, and hold 0 for the future.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from polars_recur.solvers.arrays import Floats, Numbers
from polars_recur.solvers.counts.tails import quantile

_BORROWED = 10.0  # cases that a series borrows from the others, at each delay
_SURE, _DOUBT = 0.002, 0.1  # variances of log F at which it is wholly, and half, believed
_RECENT = 4  # steps whose mean is the prior mean of the next


@dataclass(frozen=True)
class Completeness:
    """Each is [steps, series], for the last steps, whose cases are not all in."""

    share: Floats  # F
    error: Floats  # the variance of log F, as an estimate
    wobble: Floats  # the variance of logit F from one step to another

    @property
    def noise(self) -> Floats:
        """The variance of the log of the step's own share."""
        return self.error + (1 - self.share) ** 2 * self.wobble


@dataclass(frozen=True)
class Ladder:
    """Each g(d) is taken from the latest `window` steps that show it.

    With a `cycle` of 7, days are compared only with the same weekday.
    """

    pooled: Floats  # [steps, delays, 1]: the triangle of all series
    window: int
    cycle: int = 1

    def completeness(self, triangle: Numbers) -> Completeness:
        n_steps, n_delays, _ = triangle.shape
        at, within = self.sums(triangle)
        all_at, all_within = self.sums(self.pooled)
        others = all_within - within
        borrowed = np.minimum(_BORROWED / np.maximum(others, 1), 1)
        at, within = at + borrowed * (all_at - at), within + borrowed * others
        stay = np.maximum(1 - at / np.maximum(within, 1e-9), 0.5 / (within + 1))
        # No share can be known to be less than that of half a case.
        share = np.maximum(np.exp(_after(np.log(stay))), 0.5 / (within.max(axis=(0, 1)) + 1))
        error = _after((1 - stay) / (np.maximum(within, 1) * stay))  # Greenwood's
        ages = np.arange(n_delays - 1)[::-1]
        kinds = (n_steps - 1 - ages) % self.cycle
        wobble = self._wobble(triangle, share)
        return Completeness(share[kinds, ages], error[kinds, ages], wobble[ages])

    def sums(self, triangle: Numbers) -> tuple[Floats, Floats]:
        """[cycle, delays, series]: the cases reported at each delay, and within it."""
        step = np.arange(len(triangle))
        waited = len(triangle) - 1 - step - np.arange(triangle.shape[1])[:, None]
        kinds = step % self.cycle == np.arange(self.cycle)[:, None]
        used = ((waited >= 0) & (waited < self.window))[:, None, :] * kinds * 1.0
        by_delay = triangle.transpose(1, 0, 2) * 1.0
        at, within = used @ by_delay, used @ by_delay.cumsum(axis=0)
        return at.transpose(1, 0, 2), within.transpose(1, 0, 2)

    def _wobble(self, triangle: Numbers, share: Floats) -> Floats:
        """[delays, series]: how far past steps' shares strayed beyond the binomial."""
        n_steps, n_delays, n_series = triangle.shape
        within, step = triangle.cumsum(axis=1, dtype=np.float64), np.arange(n_steps)
        kind, age = step % self.cycle, np.minimum(n_steps - 1 - step, n_delays - 1)
        wobble = np.zeros((n_delays, n_series))
        for delay in range(n_delays - 1):
            past = step[age > delay][-self.window :]
            total = within[past, -1]
            part = share[kind[past], delay] / share[kind[past], age[past]]
            binomial = part * (1 - part)
            # Large steps count for no more than their share of the evidence.
            weight = 1 / (1 + total * binomial / 10) ** 2
            excess = (within[past, delay] - part * total) ** 2 * (1 + self.cycle / len(triangle))
            excess = (weight * (excess - total * binomial)).sum(axis=0)
            size = (weight * total * (total - 1) * binomial**2).sum(axis=0)
            wobble[delay] = np.maximum(excess, 0) / (size + 1)
        return wobble


def weekdays_matter(pooled: Floats, window: int) -> bool:
    """Whether delays differ by weekday, by a χ² test of the first week's g(d) at 1 in 10,000."""
    at, within = (sums[:, 1:8, 0] for sums in Ladder(pooled, window, 7).sums(pooled))
    common = at.sum(axis=0) / np.maximum(within.sum(axis=0), 1)
    variance = within * common * (1 - common)
    told = variance > 1
    if len(pooled) < 28 or told.sum() < 7:
        return False
    statistic = ((at - within * common)[told] ** 2 / variance[told]).sum()
    return bool(chdtrc(told.sum() - told.any(axis=0).sum(), statistic) < 1e-4)


def still_to_come(reported: Numbers, known: Completeness, level: float) -> Floats:
    """[3, steps, series]: the mean and the interval, for the steps of `known`.

    `reported` ends with those steps. A step's mean has an exponential prior at the level of the
    steps before, or at its own if that is higher, so what is to come is negative binomial.
    """
    n_open = len(known.share)
    totals, mean = reported[-n_open - _RECENT :] * 1.0, np.zeros(known.share.shape)
    cases = totals[len(totals) - n_open :].copy()
    for step, share in enumerate(known.share):
        now = len(totals) - n_open + step
        recent = totals[max(now - _RECENT, 0) : now]
        prior = (recent.sum(axis=0) + 0.5) / max(len(recent), 1)
        # As far as the share is in doubt, a surge of reports may only mean quicker reporting.
        surge = np.maximum(cases[step] / share / prior / 2, 1)
        doubt = np.maximum(known.error[step] - _SURE, 0) / (known.error[step] + _DOUBT)
        share = np.minimum(share * surge**doubt, (1 + share) / 2)
        prior = np.maximum(prior, (cases[step] - 1) / share)
        mean[step] = (cases[step] + 1) * (1 - share) / (1 / prior + share)
        totals[now] += mean[step]
    unsure = known.wobble + known.error / np.maximum(1 - known.share, 1e-9) ** 2
    spread = 1 + mean * ((1 + 1 / (cases + 1)) * (1 + np.minimum(unsure, 4)) - 1)
    found, some = np.stack([mean, mean * 0, mean * 0]), mean > 0
    for end, chance in zip(found[1:], ((1 - level) / 2, (1 + level) / 2), strict=True):
        end[some] = quantile(chance, mean[some], spread[some])
    return found


def _after(values: Floats) -> Floats:
    """The sum over the longer delays."""
    return np.asarray(values[:, ::-1].cumsum(axis=1)[:, ::-1] - values)
