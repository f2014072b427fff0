"""The options that fix η, the effect of the current outcome on each move."""

from collections.abc import Mapping

from polars_recur.errors import RecurError, check_number, suggestion
from polars_recur.options import option
from polars_recur.solvers.transition.series import MOVES

ETAS = (-2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0)  # tried by default
_MOST = 20  # in log odds: beyond this nothing changes but the rounding error


def fixed_etas(eta: float | Mapping[str, float] | None, name: str = "eta") -> dict[str, float]:
    """The value for each move that has one. A number stands for all three."""
    if eta is None:
        return {}
    by_move = eta if isinstance(eta, Mapping) else dict.fromkeys(MOVES, eta)
    for move, value in by_move.items():
        if move not in MOVES:
            raise RecurError(
                option(name) + f" has no model `{move}`; {suggestion(str(move), MOVES)}"
            )
        check_number(name, value, least=-_MOST, most=_MOST)
    return {move: float(value) for move, value in by_move.items()}


def signed_etas(eta: float, signs: Mapping[str, float] | None) -> dict[str, float]:
    """One value for all three moves, times each move's sign."""
    check_number("eta", eta, least=-_MOST, most=_MOST)
    by_move = fixed_etas(1) | fixed_etas(signs, "signs")
    return fixed_etas({move: sign * eta for move, sign in by_move.items()})
