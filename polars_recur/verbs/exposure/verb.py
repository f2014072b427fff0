"""The `exposure` verb."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self, get_args

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.exchange import with_swept_column
from polars_recur.engine.recipe import Same
from polars_recur.engine.stores import Blocks
from polars_recur.errors import RecurError, check_choice, check_whole
from polars_recur.io.inputs import Table
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.exposure.ledger import Earlier, Fading, order_of
from polars_recur.solvers.exposure.space import Coordinates, Kernel
from polars_recur.solvers.history import Timeline
from polars_recur.verbs.carry import Carried, Stretch
from polars_recur.verbs.exposure.contacts import Contacts, contact_table, without_subjects
from polars_recur.verbs.exposure.near import Map, Neighbours
from polars_recur.verbs.exposure.ties import Groups, Ties, stays_of
from polars_recur.verbs.history import HistoryVerb, add_columns
from polars_recur.verbs.rate import check_fill
from polars_recur.verbs.window import check_window

Per = Literal["count", "rate"]


@documented
def exposure(
    recipe: Same,
    col: str,
    *,
    within: str | Sequence[str] | None = None,
    near: Sequence[str] | None = None,
    radius: float | None = None,
    contacts: Table | None = None,
    recent: int = 7,
    decay: float = math.inf,
    delay: int = 0,
    per: Per = "count",
    name: str | None = None,
    coordinates: Coordinates = "planar",
    kernel: Kernel = "flat",
    bandwidth: float | None = None,
    mutual: bool = False,
    fill: float | None = 0.0,
) -> Same:
    """Add `{col}_exposure`: the sum of other subjects' earlier values.

    At time t it is the sum over the subject's contacts of their `count` at t − `delay`. One of
    `within`, `near` and `contacts` says who they are. Subjects may move: an event stays in the
    group or at the position where it happened. Where a row's group or position is null, so is its
    exposure.

    Parameters
    ----------
    col
        A binary or numeric column.
    within
        The column, or columns, of a group such as a household.
    near
        The two columns of a position.
    radius
        The greatest distance of a neighbour.
    contacts
        A table with a subject's id and then that of a contact to whom it is exposed. It may have a
        `weight`, and either `start` and `end` (both included; null for open) or the table's time
        column, for a single time. Only the contact's values at those times then count.
    delay
        The steps that pass before a value counts.
    per
        `"rate"` divides by the same sum of the contacts' observed steps.
    coordinates
        `"latlon"` or `"lonlat"` says that positions are degrees, with distances in kilometres.
    kernel
        The weight at distance d: 1 (`"flat"`), 1 − d / `radius` (`"linear"`), exp(−d / `bandwidth`)
        (`"exponential"`) or exp(−d² / 2 `bandwidth`²) (`"gaussian"`).
    bandwidth
        Of the last two.
    mutual
        Whether each pair of `contacts` counts both ways.
    fill
        The rate where the contacts have no observed step.

    Returns
    -------
    Panel
        A new panel, with that column.

    Examples
    --------
    >>> diary = pl.DataFrame(
    ...     {"id": [1, 1, 2, 2], "home": "a", "time": [1, 2, 1, 2], "ill": [1, 0, 0, 0]}
    ... )
    >>> diary.recur.exposure("ill", within="home")["ill_exposure"].to_list()
    [0.0, 0.0, 0.0, 1.0]
    """
    chosen = {"within": within, "near": near, "contacts": contacts}
    if sum(each is not None for each in chosen.values()) != 1:
        raise RecurError(
            "say whose events count with one of " + option("within", ...) + ", "
            + option("near", ...) + " and " + option("contacts", ...)
            + "; for several kinds of contact, add a column for each, with its own "
            + option("name")
        )  # fmt: skip
    check_choice("mutual", mutual, (False, True))
    given = {
        "radius": radius is not None,
        "coordinates": coordinates != "planar",
        "kernel": kernel != "flat",
        "bandwidth": bandwidth is not None,
        "mutual": mutual,
    }
    for each, needs in (dict.fromkeys(given, "near") | {"mutual": "contacts"}).items():
        if given[each] and chosen[needs] is None:
            raise RecurError(option(each) + " goes with " + option(needs, ...) + "; leave it out")
    pairs = None
    if contacts is not None:
        pairs = contact_table(contacts, recipe.keys, recipe.schema, mutual=mutual)
    columns = () if pairs is not None else column_names(near if within is None else within)
    return recipe.then(
        Exposure(
            *(col, name or f"{col}_exposure", recent, decay, delay, per, fill),
            within=columns if within is not None else None,
            near=columns if near is not None else None,
            radius=radius,
            coordinates=coordinates,
            kernel=kernel,
            bandwidth=bandwidth,
            contacts=pairs,
        )
    )


def column_names(given: object) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not names or not all(isinstance(name, str) for name in names):
        raise RecurError(f"columns are given by their names, as text; got {given!r}")
    return names


@dataclass(frozen=True, eq=False)
class Exposure(HistoryVerb):
    recent: int
    decay: float
    delay: int
    per: Per
    fill: float | None
    within: Sequence[str] | None
    near: Sequence[str] | None
    radius: float | None
    coordinates: Coordinates
    kernel: Kernel
    bandwidth: float | None
    contacts: pl.DataFrame | None = field(repr=False)  # from `contact_table`

    keyword = "exposure"
    reads_others = True

    def __post_init__(self) -> None:
        check_window(self.recent, self.decay)
        check_whole("delay", self.delay, least=0)
        check_choice("per", self.per, get_args(Per))
        check_fill(self.fill)

    @property
    def reach(self) -> float:
        return self.delay + self.recent if self.decay == math.inf else math.inf

    def reads(self) -> Collection[str]:
        return [self.col, *(self.within or self.near or ())]

    @cached_property
    def _ties(self) -> Ties:
        if self.contacts is not None:
            return Contacts(self.contacts)
        if self.near is None:
            return Groups(self.within or ())
        if self.radius is None:
            raise RecurError(option("near") + " needs a distance; pass " + option("radius", ...))
        place = Map(self.near, self.coordinates)
        return Neighbours(place, self.radius, self.kernel, self.bandwidth)

    @property
    def _fading(self) -> Fading:
        return Fading(int(self.recent), float(self.decay), int(self.delay))

    def apply(self, block: Block) -> Block:
        keys = pl.DataFrame({"subject": block.timeline.subject, "step": block.timeline.step})
        return add_columns(block, self._advance(keys.hstack(self._narrow(block)), None)[0])

    def run(self, blocks: Blocks[Block]) -> Blocks[Block]:
        blocks = blocks.hold()
        blocks = blocks.cautioned(*self._ties.cautions(blocks))
        at_once = not self._ties.roams(blocks)
        return with_swept_column(blocks, self._narrow, self._sweep, at_once=at_once)

    def carry(self, stretch: Stretch) -> Carried:
        """A stand-in is a value at a place, or with `is_weight` a number of observed steps."""
        rows = stretch.keys.hstack(self._narrow(stretch.block))
        column, sources = self._advance(rows, stretch.past)
        return [column], self._still_needed(sources, stretch.next_step)

    def without(self, ids: pl.Series) -> Self:
        """With no trace of these subjects, as `Block.ids` labels them. Stand-ins become void."""
        if self.contacts is None:
            return self
        return replace(self, contacts=without_subjects(self.contacts, ids))

    def _narrow(self, block: Block) -> pl.DataFrame:
        value = values.numeric(block.frame[self.col]).alias("value")
        return self._ties.places(block).with_columns(value)

    def _sweep(self, frames: Iterator[pl.DataFrame]) -> Iterator[pl.Series]:
        sources = None
        for rows in frames:
            if sources is not None:
                sources = self._still_needed(sources, int(rows["step"].to_numpy().min()))
            column, sources = self._advance(rows, sources)
            yield column

    def _advance(
        self, rows: pl.DataFrame, past: pl.DataFrame | None
    ) -> tuple[pl.Series, pl.DataFrame]:
        """The rows' column, and all the sources so far."""
        n_rows, places = len(rows), rows.drop("value")
        is_placed = None
        if any(column.has_nulls() for column in places):
            is_placed = places.select(pl.all_horizontal(pl.all().is_not_null())).to_series()
            rows = rows.filter(is_placed)
        value = pl.col("value")
        kinds = [rows.filter(value != 0).with_columns(value.cast(pl.Float64), is_weight=False)]
        if self.per == "rate":
            kinds.append(rows.drop_nulls("value").with_columns(value=1.0, is_weight=True))
        if past is not None:
            kinds = [
                pl.concat([past.filter(is_weight=bool(index)), kind])
                for index, kind in enumerate(kinds)
            ]
        found = np.zeros(0)
        if len(rows):
            sources = [kind.drop("is_weight") for kind in kinds]
            found = self._ties.exposures(sources, rows.drop("value"), self._fading, self._finish)
        if is_placed is not None:
            alone = self._finish([Earlier(np.zeros(1))] * 2)[0]
            of_placed, found = found, np.full(n_rows, np.nan if self._ties.needs_place else alone)
            found[is_placed.to_numpy()] = of_placed
        may_be_unknown = is_placed is not None or self.per == "rate"
        return pl.Series(self.name, found, nan_to_null=may_be_unknown), pl.concat(kinds)

    def _finish(self, sums: Sequence[Earlier]) -> Floats:
        if self.per == "count":
            return sums[0].total(self._fading)
        rate = sums[0].over(sums[1], self._fading)
        return rate if self.fill is None else np.where(np.isnan(rate), self.fill, rate)

    def _still_needed(self, sources: pl.DataFrame, next_step: int) -> pl.DataFrame:
        """From now on the old values at a place fade together, so the last can stand for all."""
        fading = self._fading
        is_old = sources["step"].to_numpy() < max(
            next_step - (fading.start if fading.decay else fading.end), 0
        )
        old, recent = sources.filter(is_old), sources.filter(~is_old)
        if self.decay == math.inf or old.is_empty():
            return recent
        _, stay = stays_of(old.drop("step", "value"))
        order = order_of(stay, old["step"].to_numpy())
        old = old[order]
        timeline = Timeline(stay[order], old["step"].to_numpy())
        sums = timeline.running_sum(old["value"].to_numpy(), self.decay)
        folded = old.with_columns(value=sums).filter(np.roll(timeline.is_first, -1))
        return pl.concat([folded, recent], rechunk=True)
