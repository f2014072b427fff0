"""`.recur` on polars frames and expressions."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, Self

import polars as pl

from polars_recur.clock import Every
from polars_recur.counts import Counts
from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_whole
from polars_recur.intervals import Intervals
from polars_recur.methods import in_place_of
from polars_recur.models.joint import joint
from polars_recur.panel import Panel
from polars_recur.subject_table import SubjectTable
from polars_recur.verbs import expressions
from polars_recur.verbs.count import count_expression
from polars_recur.verbs.episodes import (
    Unobserved,
    at_risk_expression,
    check_clear,
    onset_expression,
)
from polars_recur.verbs.lag import lag_expression
from polars_recur.verbs.rate import check_fill, rate_expression
from polars_recur.verbs.since import since_expression
from polars_recur.verbs.window import check_window

_ENDS = {"start", "stop"}
_TAKE_ANY_KEYWORD = ("with_columns", "filter")  # there, `start=` is a column


@pl.api.register_dataframe_namespace("recur")
@pl.api.register_lazyframe_namespace("recur")
class FrameNamespace:
    """Each verb and fit of `Panel`, taking the panel's options (`id=`, `time=`, ...) as well.

    A verb returns the kind of frame that it was called on, with the rows in their input order.
    With `start=` or `stop=` the rows are read as `Intervals`.
    """

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame


def _on_frame(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function or a class whose first argument is a frame, as a method of the namespace."""

    def method(self: FrameNamespace, /, *args: Any, **kwargs: Any) -> Any:
        return function(self._frame, *args, **kwargs)

    changes = {"return_annotation": function} if inspect.isclass(function) else {}
    return in_place_of(function, method, **changes)


def _through_table(name: str) -> Callable[..., Any]:
    """A method of the tables as a method of the namespace."""
    has_intervals = hasattr(Intervals, name) and name not in _TAKE_ANY_KEYWORD

    def method(self: FrameNamespace, /, *args: Any, **kwargs: Any) -> Any:
        if has_intervals:
            kwargs = {k: v for k, v in kwargs.items() if k not in _ENDS or v is not None}
        kind = Intervals if has_intervals and kwargs.keys() & _ENDS else Panel
        keys = {key.name: kwargs.pop(key.name) for key in _options(kind) if key.name in kwargs}
        result = getattr(kind(self._frame, **keys), name)(*args, **kwargs)
        if not isinstance(result, SubjectTable):
            return result
        return result.lazy() if isinstance(self._frame, pl.LazyFrame) else result.collect()

    own = inspect.signature(getattr(Panel, name))
    parameters = [*own.parameters.values(), *_options(Panel)]
    if has_intervals:
        ends = (each for each in _options(Intervals) if each.name in _ENDS)
        parameters += [each.replace(default=None, annotation=str | None) for each in ends]
    is_verb = own.return_annotation is Self
    function: Callable[..., Any] = getattr(Panel, name)
    return in_place_of(
        function,
        method,
        parameters=sorted(parameters, key=lambda each: each.kind),
        return_annotation=pl.DataFrame | pl.LazyFrame if is_verb else own.return_annotation,
    )


@functools.cache
def _options(kind: type) -> list[inspect.Parameter]:
    _, *options = inspect.signature(kind).parameters.values()
    return options


def _add_frame_methods() -> None:
    makers: list[Callable[..., Any]] = [Panel, Intervals, Counts, joint]
    for maker in makers:
        setattr(FrameNamespace, maker.__name__.lower(), _on_frame(maker))
    for name, member in vars(Panel).items():
        if not name.startswith("_") and callable(member):
            setattr(FrameNamespace, name, _through_table(name))


_add_frame_methods()


@pl.api.register_expr_namespace("recur")
class ExprNamespace:
    """History of one subject, as native expressions: follow them with `.over(id)`.

    The options are those of the verbs. Bad data stop the query with a polars error.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 1], "day": [5, 1, 2], "ill": [0, 0, 1]})
    >>> diary.select(pl.col("ill").recur.rate("day").over("id"))["ill"].to_list()
    [0.5, 0.0, 0.0]
    """

    def __init__(self, column: pl.Expr) -> None:
        self._column = column

    def _named(self, result: pl.Expr) -> pl.Expr:
        name = self._column.meta.output_name(raise_if_undetermined=False)
        if name is None or self._column.meta.has_multiple_outputs():
            raise RecurError("`.recur` takes one column at a time; write an expression for each")
        return result.alias(name)

    @documented
    def lag(
        self, time: str | pl.Expr, k: int = 1, *, fill: float | str | None = None, every: Every = 1
    ) -> pl.Expr:
        """The value some steps earlier by the clock.

        Parameters
        ----------
        k
            How many steps.
        fill
            The value where that step was not observed. With it, the result is a float.

        Returns
        -------
        Expr
            As the verb `lag`.

        Examples
        --------
        >>> diary = pl.DataFrame({"id": 1, "day": [1, 2, 5], "ill": [0, 1, 0]})
        >>> diary.select(pl.col("ill").recur.lag("day").over("id"))["ill"].to_list()
        [None, 0, None]
        """
        check_whole("k", k, least=1)
        return self._named(lag_expression(self._column, time, every, k, fill))

    @documented
    def rate(
        self,
        time: str | pl.Expr,
        *,
        recent: int = 0,
        decay: float = 0.0,
        at_risk: str | pl.Expr | None = None,
        fill: float | None = 0.0,
        every: Every = 1,
    ) -> pl.Expr:
        """The weighted mean of the earlier observed values.

        Parameters
        ----------
        fill
            The rate where there is no history.

        Returns
        -------
        Expr
            As the verb `rate`.

        Examples
        --------
        >>> diary = pl.DataFrame({"id": 1, "day": [1, 2, 5], "ill": [0, 1, 0]})
        >>> diary.select(pl.col("ill").recur.rate("day").over("id"))["ill"].to_list()
        [0.0, 0.0, 0.5]
        """
        check_window(recent, decay)
        check_fill(fill)
        column = self._column
        if at_risk is not None:
            flag = expressions.binary(pl.col(at_risk) if isinstance(at_risk, str) else at_risk)
            column = pl.when(flag == 1).then(column)
        rate = rate_expression(column, time, every, recent, decay)
        return self._named(rate if fill is None else rate.fill_null(fill))

    @documented
    def count(
        self, time: str | pl.Expr, *, recent: int = 0, decay: float = 0.0, every: Every = 1
    ) -> pl.Expr:
        """The weighted sum of the earlier values.

        Returns
        -------
        Expr
            As the verb `count`.

        Examples
        --------
        >>> diary = pl.DataFrame({"id": 1, "day": [1, 2, 5], "ill": [0, 1, 0]})
        >>> diary.select(pl.col("ill").recur.count("day").over("id"))["ill"].to_list()
        [0.0, 0.0, 1.0]
        """
        check_window(recent, decay)
        return self._named(count_expression(self._column, time, every, recent, decay))

    @documented
    def since(self, time: str | pl.Expr, *, every: Every = 1) -> pl.Expr:
        """Steps since the last earlier event, null before the first.

        Returns
        -------
        Expr
            As the verb `since`.

        Examples
        --------
        >>> diary = pl.DataFrame({"id": 1, "day": [1, 2, 5], "ill": [0, 1, 0]})
        >>> diary.select(pl.col("ill").recur.since("day").over("id"))["ill"].to_list()
        [None, None, 3]
        """
        return self._named(since_expression(self._column, time, every))

    @documented
    def onset(
        self,
        time: str | pl.Expr,
        *,
        clear: int = 3,
        unobserved: Unobserved = "clear",
        every: Every = 1,
    ) -> pl.Expr:
        """1 where an episode starts, 0 on other observed rows, and null on the rest.

        Returns
        -------
        Expr
            As `{col}_onset` of the verb `episodes`.

        Examples
        --------
        >>> diary = pl.DataFrame({"id": 1, "day": [1, 2, 5], "ill": [0, 1, 0]})
        >>> diary.select(pl.col("ill").recur.onset("day").over("id"))["ill"].to_list()
        [0, 1, 0]
        """
        check_clear(clear, unobserved)
        return self._named(onset_expression(self._column, time, every, clear, unobserved))

    @documented
    def at_risk(
        self,
        time: str | pl.Expr,
        *,
        clear: int = 3,
        unobserved: Unobserved = "clear",
        every: Every = 1,
    ) -> pl.Expr:
        """Whether an episode could start.

        Returns
        -------
        Expr
            As `{col}_at_risk` of the verb `episodes`.

        Examples
        --------
        >>> diary = pl.DataFrame({"id": 1, "day": [1, 2, 5], "ill": [0, 1, 0]})
        >>> diary.select(pl.col("ill").recur.at_risk("day").over("id"))["ill"].cast(int).to_list()
        [1, 1, 0]
        """
        check_clear(clear, unobserved)
        return self._named(at_risk_expression(self._column, time, every, clear, unobserved))

    @documented
    def ipw(self, time: str | pl.Expr, *, every: Every = 1) -> pl.Expr:
        """From dropout hazards h, the weight 1 / Π(1 − h) over the earlier rows that have one.

        Returns
        -------
        Expr
            The weights.

        Examples
        --------
        >>> visits = pl.DataFrame({"id": 1, "day": [1, 2, 3], "h": 0.5})
        >>> visits.select(pl.col("h").recur.ipw("day").over("id"))["h"].round(6).to_list()
        [1.0, 2.0, 4.0]
        """
        return self._named(expressions.ipw_expression(self._column, time, every))
