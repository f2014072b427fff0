"""Our spelling of what R's formulas say."""

import re

from polars_recur.errors import RecurError
from polars_recur.formula.factors import outside_quotes
from polars_recur.options import option

_CALL = re.compile(r"(?<![\w.])([A-Za-z][\w.]*)\s*\(\s*([\w.]*)\s*([,)]?)")


def refuse_foreign(text: str) -> None:
    """Refuse a call that R would know, and say what to write."""
    for call in _CALL.finditer(outside_quotes(text)):
        column = call[2] if call[3] and call[2] not in ("", "_") else "x"
        if (advice := _advice(call[1], column)) is not None:
            raise RecurError(f"a formula cannot hold `{call[1]}(...)`; " + advice)


def _advice(function: str, x: str) -> str | None:
    match function:
        case "factor" | "as.factor" | "relevel":
            return f'write C({x}), or C({x}, ref="level") to choose the reference level'
        case "ns" | "bs" | "cr" | "rcs" | "pspline" | "s":
            return f"write spline({x}, df=4) for a natural cubic spline"
        case "poly":
            return f"write {x} + I({x} ** 2), or spline({x}, df=4)"
        case "offset":
            return (
                "put it in a column, and give `gee` " + option("offset", x) + "; `proportional` "
                "and `negative_binomial` take each row's person-time by themselves"
            )
        case "strata":
            return "give `proportional` " + option("strata", x) + f", or else write C({x})"
        case "cluster":
            return "give the table " + option("cluster", x) + "; errors are by subject already"
        case "frailty":
            return "errors allow for a subject's frailty already; `negative_binomial` estimates it"
        case "Surv":
            return (
                'name the times in pr.Intervals(rows, start="start", stop="stop"), and the event '
                'alone in the formula, as in .proportional("event ~ arm")'
            )
    return None
