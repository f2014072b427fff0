"""What lets a fit be saved, loaded, pickled and copied."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import polars as pl

from polars_recur.errors import DataError, RecurError, warn
from polars_recur.models.saving import file, pickling
from polars_recur.models.saving.members import Result, results_of
from polars_recur.models.saving.values import Codec, Kind

_MODELS: dict[str, type["Savable"]] = {}  # the only classes that a file can name


class _UnknownModelError(Exception):
    pass


class Savable:
    """A subclass gives its model's name in files as `saved_as`, and adds to `_saved`."""

    _saved_as: ClassVar[str | None] = None
    _saved: ClassVar[Mapping[str, str]] = {}  # each attribute, by its name in the file
    _results: list[Result] | None = None  # of a loaded fit

    def __init_subclass__(cls, saved_as: str | None = None) -> None:
        if saved_as is not None:
            cls._saved_as = saved_as
            _MODELS[saved_as] = cls
        lists = (vars(each).get("_saved", {}) for each in cls.__mro__[::-1])
        cls._saved = {name: attribute for each in lists for name, attribute in each.items()}

    @property
    def has_rows(self) -> bool:
        """Whether the fit has its subjects' rows. One from `load` has not."""
        return self._results is None

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the results to a file that holds no subject's rows or ids. `load` opens it.

        Every kind of standard error is worked out first, so this can take longer than the fit.

        Parameters
        ----------
        path
            The file, which is JSON. One that exists is replaced, once the new one is whole.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> pr.load(fit.save("fit.json")).tidy().equals(fit.tidy())
        True
        """
        target = file.local(path)
        if target.is_dir() or not target.parent.is_dir():
            raise RecurError(f"cannot write {path}; name a file in a folder that exists")
        if self.has_rows:
            self._check_savable()
        file.write(target, _CODEC.written(self))
        return target

    def _check_savable(self) -> None:
        """Refuse if the results themselves would name subjects."""

    def _try_out(self) -> None:
        """Raise an error if a file has left out something that every fit has."""

    def _fields(self) -> dict[str, Any]:
        if self._saved_as is None:
            raise RecurError(f"a {type(self).__name__} cannot be saved; use `pickle`")
        # Asking for a kind of standard error can add a caution or use up a warning, so ask a copy.
        fit = pickling.twin(self) if self.has_rows else self
        results = results_of(fit) if self._results is None else self._results
        attributes = {
            n: getattr(fit, each) for n, each in self._saved.items() if hasattr(fit, each)
        }
        return {
            "model": self._saved_as,
            "attributes": attributes,
            "results": [_result_fields(each) for each in results],
        }

    @classmethod
    def _of_fields(cls, fields: dict[str, Any]) -> "Savable":
        if (kind := _MODELS.get(fields["model"])) is None:
            raise _UnknownModelError(fields["model"])
        fit, held = object.__new__(kind), fields["attributes"]
        vars(fit).update({each: held[name] for name, each in kind._saved.items() if name in held})
        fit._results = [_result(each) for each in fields["results"]]
        return fit

    def __copy__(self) -> Self:
        fit = object.__new__(type(self))
        vars(fit).update(vars(self))
        return fit

    def __deepcopy__(self, memo: Any) -> Self:
        return pickling.twin(self)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        try:
            return pickling.reduced(self)
        except pickling.TooLargeError as error:
            warn(f"{error}, so the pickle holds only what `save` does, and no rows")
            return pickling.reduced(_CODEC.read(_CODEC.written(self)))


def _result_fields(result: Result) -> dict[str, Any]:
    outcome = {"value": result.value} if result.refusal is None else {"refusal": result.refusal}
    warnings = {"warnings": result.warnings} if result.warnings else {}
    return {"name": result.name, "options": result.options, **outcome, **warnings}


def _result(fields: dict[str, Any]) -> Result:
    refusal = fields.get("refusal")
    value = fields["value"] if refusal is None else None
    return Result(
        fields["name"], dict(fields["options"]), value, fields.get("warnings", ()), refusal
    )


_CODEC = Codec(Kind("fit", Savable, Savable._fields, Savable._of_fields))


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit that `save` wrote, with this release or an earlier one.

    Nothing in the file is run. Summaries, tables, charts, reports and predictions are as they were;
    residuals and whatever else needs the subjects' rows say so.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Fit
        A fit of the original's class, whose `has_rows` is false.

    Examples
    --------
    >>> path = pr.Panel(pr.simulate.trial()).gee("y ~ treated").save("fit.json")
    >>> fit = pr.load(path)
    >>> fit.has_rows, fit.tidy("jackknife")["term"].to_list()
    (False, ['Intercept', 'treated'])
    """
    source = file.local(path)
    stored = file.read(source)
    try:
        fit = _CODEC.read(stored)
        if not isinstance(fit, Savable):
            raise TypeError
        fit._try_out()
    except _UnknownModelError as error:
        raise DataError(
            f"{source} holds a model that this release does not have ({error.args[0]!r}); upgrade "
            "polars-recur"
        ) from None
    except (Exception, pl.exceptions.PanicException) as error:
        raise file.damaged(source, "it does not hold what a fit needs") from error
    return fit
