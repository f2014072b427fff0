"""Ties by distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.keys import run_starts
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, RecurError, check_choice, check_number
from polars_recur.options import option
from polars_recur.solvers.exposure.space import Coordinates, Kernel, Reach, kernel_weights
from polars_recur.verbs.exposure.ties import Links, Network

_MOST_PAIRS = 500_000_000
_MOST_PAIRS_OF_EVERYONE = 10_000_000  # where the radius takes in over half of the places
_MOST_PLACES_A_SUBJECT = 3
_LATITUDES, _LONGITUDES = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}


@dataclass(frozen=True)
class Map:
    """Two columns that give each row a position."""

    columns: Sequence[str]
    coordinates: Coordinates

    def __post_init__(self) -> None:
        check_choice("coordinates", self.coordinates, get_args(Coordinates))
        if isinstance(self.columns, str) or len(self.columns) != 2 or len(set(self.columns)) != 2:
            raise RecurError(
                option("near") + " names the two columns of a position, as in "
                + option("near", ["x", "y"]) + f"; got {self.columns!r}"
            )  # fmt: skip

    def positions(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The columns as `x` and `y`, checked."""
        both = [_coordinate(frame[name]) for name in self.columns]
        if self.coordinates != "planar":
            limits = (90, 360) if self.coordinates == "latlon" else (360, 90)
            for column, limit in zip(both, limits, strict=True):
                if len(wrong := column.filter(column.abs() > limit)):
                    raise DataError(
                        f"a {'latitude' if limit == 90 else 'longitude'} is in degrees, from "
                        f"−{limit} to {limit}, but `{column.name}` has {wrong[0]}; correct it, or "
                        "check the order of the columns in " + option("near") + " against "
                        + option("coordinates", self.coordinates)
                    )  # fmt: skip
        return pl.DataFrame({"x": both[0], "y": both[1]})

    def cautions(self) -> list[str]:
        first, second = (name.strip().lower() for name in self.columns)
        named = self.coordinates
        if first in _LATITUDES and second in _LONGITUDES:
            named = "latlon"
        elif first in _LONGITUDES and second in _LATITUDES:
            named = "lonlat"
        if named == self.coordinates:
            return []
        taken = "as planar" if self.coordinates == "planar" else "in the other order"
        return [
            f"`{self.columns[0]}` and `{self.columns[1]}` look like degrees on the globe, but are "
            f"taken {taken}; pass " + option("coordinates", named) + ", with distances in "
            "kilometres, or rename the columns"
        ]


def _coordinate(column: pl.Series) -> pl.Series:
    if not (column.dtype.is_numeric() or column.dtype == pl.Null):
        raise DataError(f"a position is a number, but `{column.name}` is {column.dtype}; cast it")
    return values.as_seen(values.numeric(column)).cast(pl.Float64)


def mean_neighbours(reach: Reach, tree: Any) -> float:
    """How many places are within reach of one. Too many are refused."""
    mean = reach.mean_neighbours(tree)
    if mean * tree.n > (_MOST_PAIRS_OF_EVERYONE if 2 * mean > tree.n else _MOST_PAIRS):
        raise RecurError(
            f"a distance of {reach.radius:g} takes in about {mean:,.0f} of {tree.n:,} positions "
            f"around each, which is too many pairs; pass a smaller " + option("radius") + ", in "
            + ("the columns' own units" if reach.coordinates == "planar" else "kilometres")
            + ", or treat an area as one group with " + option("within", ...)
        )  # fmt: skip
    return mean


@dataclass(frozen=True)
class Neighbours(Network):
    """The others within a radius."""

    map: Map
    radius: float
    kernel: Kernel
    bandwidth: float | None

    def __post_init__(self) -> None:
        check_number("radius", self.radius, least=0)
        check_choice("kernel", self.kernel, get_args(Kernel))
        if (self.kernel in ("exponential", "gaussian")) != (self.bandwidth is not None):
            raise RecurError(
                option("bandwidth") + " is the scale of the exponential and gaussian kernels: "
                "they need it, and the others take none; got " + option("kernel", self.kernel)
            )
        if self.bandwidth is not None:
            check_number("bandwidth", self.bandwidth, least=math.ulp(0))

    def places(self, block: Block) -> pl.DataFrame:
        return self.map.positions(block.frame)

    def cautions(self, blocks: Blocks[Block]) -> list[str]:
        return self.map.cautions()

    def roams(self, blocks: Blocks[Block]) -> bool:
        n_places, n_subjects = blocks.sum(self._n_places)
        return bool(n_places > _MOST_PLACES_A_SUBJECT * n_subjects)

    def _n_places(self, block: Block) -> Any:
        return np.array([len(run_starts(self.places(block).drop_nulls())), len(block.subjects)])

    def links(self, receivers: pl.DataFrame, senders: pl.DataFrame) -> Links:
        from scipy.sparse import csr_array

        reach = Reach(self.radius, self.map.coordinates)
        here, there = (reach.points(f[["x", "y"]].to_numpy()) for f in (receivers, senders))
        receiver, sender = receivers["subject"].to_numpy(), senders["subject"].to_numpy()
        a_receiver = mean_neighbours(reach, reach.tree(here))
        tree, scale = reach.tree(there), self.bandwidth or self.radius or 1.0

        def of(some: slice) -> Any:
            row, column, distance = reach.pairs(reach.tree(here[some]), tree)
            weight = kernel_weights(self.kernel, distance, scale)
            kept = (receiver[some][row] != sender[column]) & (weight > 0)
            cells = (row[kept], column[kept])
            return csr_array((weight[kept], cells), shape=(len(here[some]), len(there)))

        return Links(of, a_receiver * max(1.0, len(there) / len(here)))
