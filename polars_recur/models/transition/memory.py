"""The transition model holds its data in memory, so it must know when not to start."""

from polars_recur.errors import DataError


def bytes_needed(n_visits: int, n_columns: int, order: int) -> int:
    """About twice the measured peak of a fit, which leaves room for a bootstrap sample."""
    return n_visits * (250 + 30 * n_columns + (20 << order))


def check_memory(n_visits: int, n_columns: int, order: int, memory_gb: float) -> None:
    needed = bytes_needed(n_visits, n_columns, order) / 1e9
    if needed > memory_gb:
        raise DataError(
            f"the transition model holds its data in memory, and {n_visits:,} visits (missed ones "
            f"included) need about {needed:,.3g} GB, over the limit of {memory_gb:g} GB; fit a "
            "sample of subjects, check `every=` and the times, or raise `memory_gb=`"
        )
