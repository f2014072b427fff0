"""Sums over the other members of a group: the group's sum less the member's own, in linear time.

The subtraction must not leave rounding where the others have little or nothing. The recent sums
are exact. The faded ones are taken at the last step to which another member added, where the
others' share is not small, and discounted from there.
"""

import numpy as np

from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.exposure.ledger import (
    Earlier,
    Entries,
    Fading,
    Ledger,
    exact_parts,
    order_of,
)


class OthersInGroup:
    """A series is one member: a subject in one group. `group` numbers each member's."""

    def __init__(self, entries: Entries, group: Ints, fading: Fading, n_lookups: int) -> None:
        self._group, self._fading = group, fading
        own = entries.in_order()
        parts = exact_parts(own.value)
        self._own = Ledger(own, parts, fading, len(group), n_lookups)

        order = order_of(of_entry := group[own.series], own.step)
        of_entry, step = of_entry[order], own.step[order]
        starts = np.flatnonzero(np.diff(of_entry, prepend=-1) | np.diff(step, prepend=-1))
        parts = [np.add.reduceat(part[order], starts) for part in parts]
        totals = Entries(of_entry[starts], step[starts], sum(parts[1:], parts[0]))
        self._all = Ledger(totals, parts, fading, int(group.max(initial=0)) + 1, n_lookups)

        if fading.fades:
            is_alone = np.diff(starts, append=len(order)) == 1
            # For each of the group's entries, the only member to add to it, and the last entry
            # before the run of those that are that member's alone.
            self._only = np.append(-1, np.where(is_alone, own.series[order[starts]], -1))
            begins = np.diff(self._only, prepend=-1) != 0
            self._before_run = np.maximum.accumulate(begins * (np.arange(len(begins)) - 1))

    def earlier(self, member: Ints, step: Ints) -> Earlier:
        group = self._group.take(member)
        everyone, old = self._all.recent(group, step)
        own, _ = self._own.recent(member, step)
        parts = [total - part for total, part in zip(everyone, own, strict=True)]
        recent = sum(parts[1:], parts[0])
        if not self._fading.fades:
            return Earlier(recent)
        old = np.where(self._only.take(old) == member, self._before_run.take(old), old)
        then = self._all.step.take(old)
        last_own = self._own.last_before(member, then, -1)
        own_then = self._own.faded_sum(member, last_own)
        own_then *= self._fading.discount(then - self._own.step.take(last_own))
        others = np.where(self._all.series.take(old) == group, self._all.faded[old] - own_then, 0.0)
        return Earlier(recent, others, step - self._fading.start - then)
