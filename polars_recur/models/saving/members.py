"""Which of a fit's methods have their results saved, and which need its rows."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import wraps
from itertools import product
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import polars as pl

from polars_recur.errors import DataError, RecurError, collecting_warnings, warn
from polars_recur.options import option

M = TypeVar("M", bound=Callable[..., Any])
Choices: TypeAlias = Iterable[Any] | Callable[[Any], Iterable[Any]]

_REMEDY = "fit the model again, or keep the fit with `pickle`, which holds its rows"


@dataclass
class Result:
    """What one call gave when the fit was saved."""

    name: str
    options: Mapping[str, Any]
    value: Any = None
    warnings: Iterable[str] = ()
    refusal: str | None = None
    has_warned: bool = False

    def given(self) -> Any:
        if self.refusal is not None:
            raise RecurError(self.refusal)
        for message in () if self.has_warned else self.warnings:
            warn(message)
        self.has_warned = True
        if isinstance(self.value, pl.DataFrame | pl.Series):
            return self.value.clone()
        return self.value.copy() if isinstance(self.value, np.ndarray) else self.value


@dataclass(frozen=True)
class _Keeping:
    name: str
    method: Callable[..., Any]
    choices: Mapping[str, Choices]

    def results(self, fit: Any) -> Iterator[Result]:
        lists = [each(fit) if callable(each) else each for each in self.choices.values()]
        for values in product(*map(dict.fromkeys, lists)):
            options = dict(zip(self.choices, values, strict=True))
            try:
                with collecting_warnings() as heard:
                    value = self.method(fit, **options)
            except RecurError as error:
                if isinstance(error, DataError) or error.__cause__ is not None:
                    raise  # trouble with the table or the disk, which is no property of the fit
                yield Result(self.name, options, refusal=error.args[0])
            else:
                yield Result(self.name, options, value, heard)

    def recalled(self, results: Iterable[Result], *args: Any, **kwargs: Any) -> Any:
        signature = inspect.signature(self.method)
        defaults = {name: each.default for name, each in list(signature.parameters.items())[1:]}
        asked = defaults | dict(list(signature.bind(None, *args, **kwargs).arguments.items())[1:])
        own = [each for each in results if each.name == self.name]
        for result in own:
            held = defaults | dict(result.options)
            if all(_is_same(value, held[name]) for name, value in asked.items()):
                return result.given()
        if not own:
            raise lacking_rows(f"`{self.name}`")
        raise self._other_options(asked, [defaults | dict(each.options) for each in own])

    def _other_options(self, asked: dict[str, Any], held: list[dict[str, Any]]) -> RecurError:
        unheld = (n for n, value in asked.items() if not any(_is_same(value, h[n]) for h in held))
        name = next(unheld, next(iter(asked)))
        values = " or ".join(dict.fromkeys(repr(each[name]) for each in held))
        return RecurError(
            f"the saved fit has `{self.name}` only where " + option(name) + f" is {values}; any "
            f"other value needs the subjects' rows, so {_REMEDY}"
        )


def _is_same(asked: object, held: object) -> bool:
    is_plain = asked is None or isinstance(asked, str | int | float | np.generic)
    return is_plain and bool(asked == held)


def kept(name: str | None = None, /, **choices: Choices) -> Callable[[M], M]:
    """Save this method's result, and answer from the file once the fit is loaded.

    The `name`, by default the method's, and the result's layout are part of the format. It is saved
    for each combination of the `choices`, which are lists or functions of the fit, and for the
    defaults of any other options. The result must hold nothing about single subjects.
    """

    def decorate(method: M) -> M:
        keeping = _Keeping(name or method.__name__, method, choices)

        @wraps(method)
        def answer(fit: Any, /, *args: Any, **kwargs: Any) -> Any:
            if fit.has_rows:
                return method(fit, *args, **kwargs)
            return keeping.recalled(vars(fit)["_results"], *args, **kwargs)

        vars(answer)["keeping"] = keeping
        return cast(M, answer)

    return decorate


def needs_rows(method: M) -> M:
    """On a loaded fit, this method says that it cannot work."""

    @wraps(method)
    def answer(fit: Any, /, *args: Any, **kwargs: Any) -> Any:
        if not fit.has_rows:
            raise lacking_rows(f"`{method.__name__.lstrip('_')}`")
        return method(fit, *args, **kwargs)

    return cast(M, answer)


def lacking_rows(what: str) -> RecurError:
    return RecurError(
        what + f" needs the subjects' rows, which a saved fit does not hold; {_REMEDY}"
    )


def results_of(fit: object) -> list[Result]:
    """Those of every kept method, with a base class's first."""
    members = {name: each for kind in type(fit).__mro__[::-1] for name, each in vars(kind).items()}
    methods = (getattr(each, "fget", each) for each in members.values())
    keepings = (getattr(method, "keeping", None) for method in methods)
    return [result for each in keepings if each is not None for result in each.results(fit)]
