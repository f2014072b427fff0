"""Checks of the history options, shared by the verbs and the expressions."""

from typing import Literal, get_args

from polars_recur.errors import check_choice, check_number, check_whole

Unobserved = Literal["clear", "unknown"]


def check_window(recent: int, decay: float) -> None:
    check_whole("recent", recent, least=0)
    check_number("decay", decay, least=0)


def check_fill(fill: float | None) -> None:
    if fill is not None and fill == fill:
        check_number("fill", fill, least=-float("inf"))


def check_clear(clear: int, unobserved: Unobserved) -> None:
    check_whole("clear", clear, least=0)
    check_choice("unobserved", unobserved, get_args(Unobserved))
