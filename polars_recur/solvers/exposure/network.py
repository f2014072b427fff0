"""Sums over weighted links: x_i(s) = Σ_j a_ij·y_j(s) at each step, as a sparse matrix product."""

from typing import Any

import numpy as np

from polars_recur.solvers.exposure.ledger import Entries, Fading, Ledger, exact_parts


class Sent:
    """The values of the sources, as a matrix [sources, distinct steps]."""

    def __init__(self, entries: Entries, n_sources: int) -> None:
        from scipy.sparse import csr_array

        self.steps = np.unique(entries.step)
        cells = (entries.series, np.searchsorted(self.steps, entries.step))
        self._matrix = csr_array((entries.value, cells), shape=(n_sources, len(self.steps)))
        self._a_source = len(entries.step) / max(n_sources, 1)

    def most_received(self, n_links: float) -> float:
        """About how many entries a receiver gets through so many links."""
        return float(min(len(self.steps), n_links * self._a_source))

    def through(self, links: Any, fading: Fading, n_lookups: int) -> Ledger:
        """What each receiver gets through `links`, a sparse matrix [receivers, sources]."""
        received = (links @ self._matrix).tocsc().tocsr()  # which sorts each row in linear time
        receiver = np.repeat(np.arange(links.shape[0]), np.diff(received.indptr))
        entries = Entries(receiver, self.steps[received.indices], received.data)
        return Ledger(entries, exact_parts(entries.value), fading, links.shape[0], n_lookups)
