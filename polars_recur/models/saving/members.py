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
from polars_recur.models.saving.pickling import twin
from polars_recur.models.tidy import check_level
from polars_recur.options import option
from polars_recur.solvers.inference import half_width

M = TypeVar("M", bound=Callable[..., Any])
Choices: TypeAlias = Iterable[Any] | Callable[[Any], Iterable[Any]]

_REMEDY = "fit the model again, or keep the fit with `pickle`, which holds its rows"


class LackingRowsError(RecurError):
    """A loaded fit was asked for what only the subjects' rows can give."""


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
    warns: bool

    def results(self, fit: Any) -> Iterator[Result]:
        lists = [each(fit) if callable(each) else each for each in self.choices.values()]
        for values in product(*map(dict.fromkeys, lists)):
            options = dict(zip(self.choices, values, strict=True))
            try:
                with collecting_warnings() as heard:
                    value = self.method(fit if self.warns else twin(fit), **options)
            except RecurError as error:
                if isinstance(error, DataError) or error.__cause__ is not None:
                    raise  # trouble with the table or the disk, which is no property of the fit
                yield Result(self.name, options, refusal=error.args[0])
            else:
                yield Result(self.name, options, value, heard if self.warns else ())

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
        return LackingRowsError(
            f"the saved fit has `{self.name}` only where " + option(name) + f" is {values}; any "
            f"other value needs the subjects' rows, so {_REMEDY}"
        )


def _is_same(asked: object, held: object) -> bool:
    is_plain = asked is None or isinstance(asked, str | int | float | np.generic)
    return is_plain and bool(asked == held)


def kept(name: str | None = None, /, *, warns: bool = True, **choices: Choices) -> Callable[[M], M]:
    """Save this method's result, and answer from the file once the fit is loaded.

    The `name`, by default the method's, and the result's layout are part of the format. It is saved
    for each combination of the `choices`, which are lists or functions of the fit, and for the
    defaults of any other options. The result must hold nothing about single subjects. Unless it
    `warns`, it is asked of a copy, which leaves the warnings to other methods.
    """

    def decorate(method: M) -> M:
        keeping = _Keeping(name or method.__name__, method, choices, warns)

        @wraps(method)
        def answer(fit: Any, /, *args: Any, **kwargs: Any) -> Any:
            if fit.has_rows:
                return method(fit, *args, **kwargs)
            return keeping.recalled(vars(fit)["_results"], *args, **kwargs)

        vars(answer)["keeping"] = keeping
        return cast(M, answer)

    return decorate


def any_level(*, on_log: bool = False) -> Callable[[M], M]:
    """Put this above `kept`, for a table whose intervals are symmetric, perhaps on the log scale.

    It is saved at 95%, and a loaded fit stretches those intervals to the `level` that is asked for.
    """

    def decorate(method: M) -> M:
        @wraps(method)
        def answer(fit: Any, /, *args: Any, level: float = 0.95, **kwargs: Any) -> Any:
            if fit.has_rows or level == 0.95:
                return method(fit, *args, level=level, **kwargs)
            check_level(level)
            table = method(fit, *args, **kwargs)
            df = fit._df(inspect.signature(method).bind(fit, *args, **kwargs).arguments.get("se"))
            stretch = float(half_width(level, df) / half_width(0.95, df))
            for name in (n.removesuffix("low") for n in table.columns if n.endswith("conf_low")):
                low, high = (table[name + end] for end in ("low", "high"))
                low, high = (low.log(), high.log()) if on_log else (low, high)
                more = (stretch - 1) * (high - low) / 2
                ends = (low - more).alias(low.name), (high + more).alias(high.name)
                table = table.with_columns(end.exp() if on_log else end for end in ends)
            return table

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
    return LackingRowsError(
        what + f" needs the subjects' rows, which a saved fit does not hold; {_REMEDY}"
    )


def results_of(fit: object) -> list[Result]:
    """Those of every kept method, with a base class's first."""
    members = {name: each for kind in type(fit).__mro__[::-1] for name, each in vars(kind).items()}
    methods = (getattr(each, "fget", each) for each in members.values())
    keepings = (getattr(method, "keeping", None) for method in methods)
    return [result for each in keepings if each is not None for result in each.results(fit)]
