"""A simulated study."""

from typing import Any

from polars_recur.errors import RecurError


def trial(n_subjects: int, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`trial` is not built yet")
