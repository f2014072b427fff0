"""From series to the table of nowcasts."""

import numpy as np
import polars as pl

from polars_recur.models.counts.delays import Delays
from polars_recur.models.counts.outline import Outline
from polars_recur.models.counts.series import SeriesBatch, for_each_batch, joined, tidy
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.counts.ladder import still_to_come

COLUMNS = ["time", "reported", "estimate", "conf_low", "conf_high"]


def nowcast_table(outline: Outline, delays: Delays, level: float, start: int) -> pl.DataFrame:
    def work(batch: SeriesBatch) -> Floats:
        assert batch.triangle is not None
        found = np.array([batch.counts[start:]] * 4, dtype=np.float64)
        to_come = still_to_come(batch.counts, delays.ladder.completeness(batch.triangle), level)
        if n_open := min(to_come.shape[1], found.shape[1]):
            found[1:, -n_open:] += to_come[:, -n_open:]
        return found

    arrays = joined(for_each_batch(outline, delays, work), 4, outline.n_steps - start)
    reported, estimate, low, high = arrays
    # A mean of a small part of a case can lie above an interval of whole cases.
    columns = (reported.astype(np.int64), estimate, low, np.maximum(high, estimate))
    return tidy(outline, start, dict(zip(COLUMNS[1:], columns, strict=True)))
