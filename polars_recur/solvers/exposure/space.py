"""Pairs of places within a distance, by a k-d tree (Bentley, 1975)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints

Coordinates = Literal["planar", "latlon", "lonlat"]
Kernel = Literal["flat", "linear", "exponential", "gaussian"]

EARTH_KM = 6371.0088  # the mean radius
SLACK = 1 + 1e-9  # a pair at just the radius is within it, however the distance is rounded
_SAMPLE = 256


@dataclass(frozen=True)
class Reach:
    """A radius on a plane, or in kilometres on the globe."""

    radius: float
    coordinates: Coordinates

    def points(self, places: Floats) -> Floats:
        """Places [n, 2] on the globe become points in space."""
        if self.coordinates == "planar":
            return places
        lat, lon = np.radians(places.T[:: 1 if self.coordinates == "latlon" else -1])
        around = np.cos(lat)
        on_globe = np.column_stack([around * np.cos(lon), around * np.sin(lon), np.sin(lat)])
        return np.asarray(EARTH_KM * on_globe)

    def tree(self, points: Floats) -> Any:
        from scipy.spatial import KDTree

        return KDTree(points, balanced_tree=False)

    @property
    def _straight(self) -> float:
        if self.coordinates == "planar":
            return self.radius * SLACK
        return float(2 * EARTH_KM * np.sin(min(self.radius / EARTH_KM, np.pi) / 2) * SLACK)

    def mean_neighbours(self, tree: Any) -> float:
        """How many places are within reach of one, itself included, from an even sample."""
        sample = tree.data[tree.indices[:: max(1, tree.n // _SAMPLE)]]
        return float(tree.query_ball_point(sample, self._straight, return_length=True).mean())

    def pairs(self, one: Any, other: Any) -> tuple[Ints, Ints, Floats]:
        """The places of two trees that are within reach, and their distances."""
        found = one.sparse_distance_matrix(other, self._straight, output_type="ndarray")
        distance = found["v"]
        if self.coordinates != "planar":
            distance = 2 * EARTH_KM * np.arcsin(np.minimum(distance / (2 * EARTH_KM), 1))
        return found["i"], found["j"], distance


def kernel_weights(kernel: Kernel, distance: Floats, scale: float) -> Floats:
    """Weights that are 1 at distance 0."""
    if kernel == "flat":
        return np.ones(len(distance))
    scaled = distance / scale
    if kernel == "linear":
        return np.where(scaled * SLACK < 1, 1 - scaled, 0.0)
    return np.exp(-scaled if kernel == "exponential" else -(scaled**2) / 2)
