"""The options that every chart takes. This file does not import Altair."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, TypeVar, cast

from polars_recur.docstrings import completed, parameters_of
from polars_recur.errors import RecurError, check_number, suggestion
from polars_recur.labels import GivenLabels, Labels
from polars_recur.options import option

F = TypeVar("F", bound=Callable[..., Any])

LEAST_PIXELS, MOST_PIXELS = 40, 10_000


class Look(TypedDict, total=False):
    title: str | None
    labels: GivenLabels | None
    width: float | None
    height: float | None


_DESCRIBED = {
    "title": 'The title, in place of the chart\'s own. `""` leaves it out.',
    "labels": "What to call columns and their values, as in `pr.table`. The chart's own words, "
    "such as\n    the title of an axis, can be keys too.",
    "width": "In pixels, of the area within the axes, and of each panel if there are several.",
    "height": "Likewise.",
}
_RETURNS = "Returns\n-------\nChart\n    An Altair chart.\n\n"


def chart(like: Callable[..., Any] | None = None) -> Callable[[F], F]:
    """Mark a function that takes `**look: Unpack[Look]`, or `**options` for those of `like` too.

    It checks the options, and spells them out in the signature and the docstring. Those that the
    chart shares with `like`, the table that it draws, are described as they are there.
    """

    def decorate(method: F) -> F:
        *own, rest = inspect.signature(method).parameters.values()
        if like is not None and rest.name == "options":
            theirs = inspect.signature(like).parameters.values()
            own += [each for each in theirs if each.kind is each.KEYWORD_ONLY]
        own += [
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in Look.__annotations__.items()
        ]
        signature = inspect.signature(method).replace(parameters=own)
        known = [name for name in signature.parameters if name != "self"]

        @functools.wraps(method)
        def checked(*args: Any, **kwargs: Any) -> Any:
            _check(method.__name__, kwargs, known)
            return method(*args, **kwargs)

        text = inspect.cleandoc(method.__doc__ or "").replace(
            "Examples\n-", _RETURNS + "Examples\n-"
        )
        described = parameters_of(like and like.__doc__) | _DESCRIBED
        checked.__doc__ = completed(text, signature, described)
        vars(checked)["__signature__"] = signature
        return cast(F, checked)

    return decorate


def look_of(options: dict[str, Any]) -> Look:
    """Take them out of a chart's `**options`."""
    return cast(Look, {name: options.pop(name) for name in Look.__annotations__ if name in options})


def labels_of(look: Look) -> Labels:
    return Labels.of(look.get("labels"))


def _check(chart: str, options: Mapping[str, Any], known: list[str]) -> None:
    for name in options:
        if name not in known:
            raise RecurError(
                f"the chart `{chart}` has no option `{name}`; {suggestion(name, known)}"
            )
    if not isinstance(title := options.get("title"), str | None):
        raise RecurError(option("title") + f" must be text; got {title!r}")
    for name in ("width", "height"):
        if options.get(name) is not None:
            check_number(name, options[name], least=LEAST_PIXELS, most=MOST_PIXELS)
    Labels.of(options.get("labels"))
