"""A simulated study."""

from typing import Any

from polars_recur.errors import RecurError


def severities(n_subjects: int, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`severities` is not built yet")
