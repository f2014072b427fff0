"""Joint model."""

from typing import Any

from polars_recur.errors import RecurError


class JointFit:
    def __init__(self, *args: Any) -> None: ...


def joint(frame: Any, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`joint` is not built yet")
