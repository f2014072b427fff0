"""A simulated study."""

from typing import Any

from polars_recur.errors import RecurError


def screening(n_subjects: int, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`screening` is not built yet")
