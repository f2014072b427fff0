"""The part of a season that is no smooth wave: a sharp peak, a school term, a closed week.

What comes back at the same time each year is season, and what does not is an outbreak. Counts Y
and fitted counts M are summed by year and week. At each of a few bandwidths, with K a circular
kernel, the fit is multiplied by (K·ΣY + k) / (K·ΣM + k). The credibility constant k = φ / τ²
(Bühlmann, 1967) takes τ² from the covariance between years, so that it is infinite for noise.
"""

import numpy as np
from scipy.sparse import csr_array

from polars_recur.solvers.arrays import Floats

_BANDWIDTHS = (2.5, 1.0, 0.01)  # weeks
_DOUBT = 1.5  # standard errors taken off τ²


class YearsByWeek:
    """Years are counted back from the last step fitted. Longer steps than weeks are kept whole."""

    def __init__(self, per_year: float, n_past: int, n_steps: int) -> None:
        self.per_year = per_year
        self._n_bins = n_bins = max(min(round(per_year), 52), 1)
        phase = (np.arange(n_steps) - n_past + 0.5) * n_bins / per_year
        cell = np.floor(phase).astype(np.int64)
        self.n_years = -(int(cell[0]) // n_bins)
        self._bin = cell % n_bins
        places = (cell[:n_past] + self.n_years * n_bins, np.arange(n_past))
        self._sums = csr_array((np.ones(n_past), places), (self.n_years * n_bins, n_past))
        # A year is no whole number of weeks, so steps fall between the weeks' centres.
        n_steps_in = np.bincount(self._bin[:n_past], minlength=n_bins)
        within = np.bincount(self._bin[:n_past], (phase - cell - 0.5)[:n_past], n_bins)
        centres = np.arange(n_bins) + 0.5 + within / np.maximum(n_steps_in, 1)
        around = np.concatenate([centres[-1:] - n_bins, centres, centres[:1] + n_bins])
        place = np.interp(phase % n_bins, around, np.arange(-1, n_bins + 1))
        apart = np.abs(place[:, None] % n_bins - np.arange(n_bins))
        near = np.maximum(1 - apart, 0) + np.maximum(1 - (n_bins - apart), 0)
        self._between = csr_array(near)
        gap = np.abs(np.arange(n_bins) - np.arange(n_bins)[:, None])
        weeks = np.minimum(gap, n_bins - gap) * 52 / n_bins
        self._kernels = [np.exp(-0.5 * np.minimum(weeks / width, 9) ** 2) for width in _BANDWIDTHS]

    def _fold(self, values: Floats) -> Floats:
        """[years, weeks, series]"""
        return np.asarray(self._sums @ values).reshape(self.n_years, self._n_bins, -1)

    def usual(self, y: Floats, exposure: Floats) -> Floats:
        """The rate that over half of the years reached at each step's time of year, or 0."""
        time = self._fold(exposure)
        rates = np.sort(self._fold(y) / np.maximum(time, 1e-300), axis=0)
        n_seen = np.count_nonzero(time, axis=0)
        place = np.maximum(self.n_years - 1 - n_seen // 2, 0)
        return np.asarray((np.take_along_axis(rates, place[None], 0)[0] * (n_seen > 1))[self._bin])

    def correction(self, y: Floats, fitted: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        """Each step's factor, and the variance of its log over φ."""
        counts, means = self._fold(y), self._fold(fitted)
        factor, leverage = np.ones(counts.shape[1:]), np.zeros(counts.shape[1:])
        sums = means.sum(axis=0) + 1e-12
        pairs = np.maximum(_between_years(means), 0) / sums**2
        for kernel in self._kernels:
            excess, total = kernel @ (counts - means * factor), kernel @ (sums * factor)
            squares = (kernel[0] ** 2).sum()
            noise = dispersion * squares / kernel[0].sum()
            shared = (_between_years(excess) / total).sum(axis=0)
            error = noise * np.sqrt(2 * pairs.sum(axis=0) * ((kernel @ kernel[0]) ** 2).sum())
            signal = np.maximum(shared - _DOUBT * error / squares, 0)
            some = np.flatnonzero(signal)
            signal, total, noise = signal[some], total[:, some], noise[some]
            signal /= (pairs[:, some] * total).sum(axis=0) + 1e-9
            trust = signal / (signal * total + noise)
            change = np.maximum(1 + trust * excess[:, :, some].sum(axis=0), 1e-3)
            factor[:, some] *= change
            leverage[:, some] += trust * squares / kernel[0].sum() / np.maximum(change, 1)
        return self._between @ factor, leverage[self._bin]


def _between_years(values: Floats) -> Floats:
    """The sum of products over pairs of different years."""
    return np.asarray(values.sum(axis=0) ** 2 - np.einsum("yws,yws->ws", values, values))
