"""Lines through the cells' separately estimated means and log rates, both of which have errors.

This normal approximation to the likelihood is cheap at every angle. It gives the starting points,
and says whether the data fix the line at all and whether any line fits.
"""

from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtri

from polars_recur.solvers.arrays import Floats

_ANGLES = 90
_ZOOMS = 4
_NORMAL_SQUARES = ndtri((np.arange(1000) + 0.5) / 2000) ** 2  # evenly spaced quantiles of χ²(1)


class Scatter:
    """The cells, in a basis where the errors of their means and log rates are independent."""

    def __init__(
        self, mu: Floats, mu_information: Floats, log_rate: Floats, rate_variance: Floats
    ) -> None:
        error = np.sqrt(rate_variance)
        precision, vectors = np.linalg.eigh(mu_information * np.outer(error, error))
        self._x_variance = 1 / np.maximum(precision, 1e-14 * precision[-1])
        self._to_cells = error[:, None] * vectors
        self._x, self._y, self._one = np.array([mu, log_rate, mu**0]) / error @ vectors

    def distance(self, angles: Floats) -> Floats:
        """The χ² distance of the cells from the best line at each angle."""
        _, gap, weight = self._gaps(angles)
        return np.asarray((weight * gap**2).sum(1))

    @cached_property
    def best_angles(self) -> Floats:
        """The angles at which the distance has a local minimum, best first."""
        even = (np.arange(_ANGLES) + 0.5) * np.pi / _ANGLES
        # Evenly spaced on the scale where both axes have errors of one size.
        grid = np.arctan2(np.sin(even), np.cos(even) * np.sqrt(np.median(self._x_variance)))
        grid = np.concatenate([[grid[-1] - np.pi], grid, [grid[0] + np.pi]])
        distance = self.distance(grid[1:-1])
        dips = (distance < np.roll(distance, 1)) & (distance < np.roll(distance, -1))
        dips[distance.argmin()] = True
        found = np.array([self._zoom(grid[i], grid[i + 2]) for i in np.flatnonzero(dips)])
        return found[self.distance(found).argsort()]

    def place(self, angle: float) -> Floats:
        """The best line at an angle with the cells moved on to it, as `OnLine` takes them."""
        offset, gap, weight = (each[0] for each in self._gaps(np.array([angle])))
        cos, sin = np.cos(angle), np.sin(angle)
        x = self._x + sin * self._x_variance * weight * gap
        y = self._y - cos * weight * gap
        return np.append([offset, angle], self._to_cells @ (cos * x + sin * y))

    def tests(self) -> tuple[float, float]:
        """The p-values of "the cells lie on a line" and of "the line is upright".

        An upright line has equal means and no finite slope. The test is Moreira's (2003)
        conditional likelihood ratio, which keeps its size when the rates are equal too.
        """
        least, upright, level = self.distance(np.array([self.best_angles[0], np.pi / 2, 0]))
        df, ratio = len(self._x) - 2, max(upright - least, 1e-12)
        if df == 0:
            return np.nan, float(chdtrc(1, ratio))
        remainder = np.maximum(ratio - _NORMAL_SQUARES, 0) * (1 + level / ratio)
        return float(chdtrc(df, least)), float(chdtrc(df, remainder).mean())

    def _gaps(self, angles: Floats) -> tuple[Floats, Floats, Floats]:
        cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
        height = cos * self._y - sin * self._x
        weight = 1 / (cos**2 + sin**2 * self._x_variance)
        offset = (weight * height) @ self._one / (weight @ self._one**2)
        return offset, height - offset[:, None] * self._one, weight

    def _zoom(self, low: float, high: float) -> float:
        places = np.linspace(-1, 1, 21)
        centre, reach = (low + high) / 2, (high - low) / 2
        for _ in range(_ZOOMS):
            angles = centre + reach * places
            centre, reach = angles[self.distance(angles).argmin()], reach / 10
        return float(centre)
