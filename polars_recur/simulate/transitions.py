"""A simulated study."""

from typing import Any

from polars_recur.errors import RecurError


def transitions(n_subjects: int, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`transitions` is not built yet")
