"""A first reading of the cases: which series there are, over what time, and what is amiss."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.errors import DataError
from polars_recur.io.scans import batches, explained
from polars_recur.models.counts import cautions
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable
from polars_recur.models.counts.lookup import SeriesLookup
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints

MOST_STEPS = 50_000

_LABELS_AT_ONCE = 1_000_000
_PLAINLY_CUT = 12  # cases that the missing days of a step would have had


@dataclass(frozen=True, eq=False)
class Outline:
    """Step 0 of the arrays is the calendar's step `first`."""

    table: CaseTable
    as_of: int | None  # as it was asked for
    series: pl.DataFrame  # the labels, in order
    totals: pl.DataFrame  # `n` by `tick` and `told`, over all series; never told before the tick
    since: int
    today: int
    cautions: list[str]

    @staticmethod
    def of(table: CaseTable, as_of: Moment | None = None) -> "Outline":
        keys, calendar = table.keys, table.calendar
        cut = None if as_of is None else calendar.tick("as_of", as_of)
        since = None if keys.since is None else calendar.tick("since", keys.since)
        with explained():
            series, totals = _read(table, cut)
        cautions.refuse_bad_values(totals, keys)
        found = cautions.about_rows(totals, keys, calendar)
        totals = totals.drop_nulls("tick").filter(since is None or pl.col("tick") >= since)
        ends = totals["told"] if totals["told"].is_not_null().any() else totals["tick"]
        today = cut if cut is not None else ends.max()
        if not isinstance(today, int) or (since is None and not (totals["tick"] <= today).any()):
            return Outline(table, cut, series.clear(), totals.clear(), 0, -1, found)
        found += cautions.about_future(totals, today, keys, calendar)
        totals = totals.filter(pl.col("tick") <= today)
        found += cautions.about_times(totals, today, keys, calendar, stated=cut is not None)
        totals = totals.select("tick", "n", told=pl.max_horizontal("tick", "told"))
        since = int(totals["tick"].to_numpy().min()) if since is None else since
        outline = Outline(table, cut, series, totals, since, today, found)
        if outline.n_steps > MOST_STEPS:
            raise DataError(
                f"from {calendar.show(since)} to {calendar.show(today)} is over {MOST_STEPS:,} "
                "steps; pass a longer "
                + option("every", ...)
                + " or a later "
                + option("since", ...)
            )
        return outline

    @property
    def first(self) -> int:
        return int(self.table.calendar.steps(self.since))

    @property
    def n_steps(self) -> int:
        if self.today < self.since:
            return 0
        return int(self.table.calendar.steps(self.today)) - self.first + 1

    def steps(self, ticks: Ints | int) -> Ints:
        return self.table.calendar.steps(ticks) - self.first

    def step_of(self, name: str, moment: Moment | None) -> int:
        """The step that holds an option's value, or the nearest that there is."""
        if moment is None:
            return 0
        if moment == "latest":
            return max(self.n_steps - 1, 0)
        return int(np.clip(self.steps(self.table.calendar.tick(name, moment)), 0, self.n_steps))

    def vintages(self, told: Ints) -> Ints:
        """The step of each report, as if every step ended at the point that the last has reached.

        On a Wednesday, past weeks are then seen as they stood on their own Wednesdays.
        """
        calendar = self.table.calendar
        late = calendar.offsets(told) > calendar.offsets(self.today)
        return self.steps(told) + (late & self.ends_midway)

    @property
    def ends_midway(self) -> bool:
        return bool(self.table.calendar.offsets(self.today + 1) > 0)

    def coverage(self) -> Floats:
        """[steps]: the share of each step's cases that fall on days which the table covers.

        Unless `since` or `as_of` says so, an end is taken to be cut only if that is plain.
        """
        calendar, share = self.table.calendar, np.ones(self.n_steps)
        ticks, n = self.totals["tick"].to_numpy(), self.totals["n"].to_numpy()
        steps, offsets = self.steps(ticks), calendar.offsets(ticks)
        inner = (steps > 0) & (steps < self.n_steps - 1)
        if not (total := n[inner].sum()):
            return share
        ends = (
            (0, offsets < calendar.offsets(self.since), self.table.keys.since),
            (-1, (offsets > calendar.offsets(self.today)) & self.ends_midway, self.as_of),
        )
        for step, outside, stated in ends:
            missing = n[inner & outside].sum()
            nearby = inner & (np.abs(steps - step % self.n_steps) <= 4)
            if stated is not None or n[nearby & outside].sum() / 4 >= _PLAINLY_CUT:
                share[step] = 1 - missing / total
        return share


def _read(table: CaseTable, as_of: int | None) -> tuple[pl.DataFrame, pl.DataFrame]:
    keys, n = table.keys, pl.col("n")
    found = [
        pl.len().cast(pl.Int64).alias("rows"),
        n.sum(),
        n.null_count().cast(pl.Int64).alias("no_count"),
        pl.when((n < 0) | (n > 2**31 - 1) | (n != n.floor())).then(n).max().alias("bad_count"),
    ]
    if keys.population is not None:
        size = pl.col("population")
        found.append(pl.when((size < 0) | size.is_infinite()).then(size).max().alias("bad_size"))
    if keys.id:
        found.append(pl.col("differs").cast(pl.Int64).sum())
    found.append(pl.col("unread").max())
    times = ["tick"] if keys.reported is None else ["tick", "told"]
    series, totals = pl.DataFrame(height=int(not keys.by)), []
    for rows in table.parts(as_of):
        total = rows.group_by(times).agg(found).collect(engine="streaming")
        totals.append(total if keys.reported else total.with_columns(told=pl.lit(None, pl.Int64)))
        if keys.by:
            series = _with_series_of(rows.select(keys.labels), series)
    return series.sort(keys.labels, nulls_last=True) if keys.by else series, pl.concat(totals)


def _with_series_of(labels: pl.LazyFrame, known: pl.DataFrame) -> pl.DataFrame:
    """With many series, polars' own streaming `unique` takes memory for every row."""
    known = known if known.width else pl.DataFrame(schema=labels.collect_schema())
    lookup = SeriesLookup(known)
    for batch in batches(labels, _LABELS_AT_ONCE):
        new = batch.filter(lookup.find(batch) < 0).unique()
        if new.height:
            known = pl.concat([known, new], rechunk=True)
            lookup = SeriesLookup(known)
    return known
