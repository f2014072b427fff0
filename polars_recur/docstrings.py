"""Options that mean the same everywhere are described once, and put into each docstring."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

SHARED = {
    "allow_jump": "Whether to take a time that is far from all the others, and not refuse it.",
    "alpha": "A term stays if its p-value is at most this.",
    "as_of": "Use only what had been reported by this date, to replay that day.",
    "at_risk": "A binary column that marks the rows at risk. By default all observed rows are.",
    "block_rows": "How many rows are worked on at once. Fewer take less memory.",
    "by": "A column of groups, each of which gets its own results.",
    "clear": "How many steps without an event end an episode.",
    "client": "A `distributed.Client`, whose workers then do the work.",
    "cluster": "The column of independent units, such as households. By default, the subjects.",
    "decay": "Past `recent`, weights fall by the factor exp(−`decay`) a step; `inf` makes them 0.",
    "draws": "The number of random draws.",
    "end": "The last planned time, or a column of it. By default the last observed of anyone.",
    "every": 'The length of a step: a whole number, or a duration such as `"1w"` or `"1mo"`.',
    "formula": 'The outcome and the terms, as in `"ill ~ age + arm"`.',
    "id": "The column that names the subject, or several that do so together.",
    "keep": "Terms that stay whatever their p-value.",
    "labels": "What to call columns and their values, as in `pr.table`.",
    "level": "The confidence level.",
    "max_iterations": "After so many iterations the fit stops, and says that it did not converge.",
    "memory_gb": "The most memory to work in. What would take more is worked on from disk.",
    "name": "The name of the new column.",
    "recent": "How many of the latest steps have the full weight of 1.",
    "risk_table": "Whether to write the numbers at risk under the axis.",
    "se": 'The kind of standard error. `"jackknife"` gives t intervals, and suits few units.',
    "seed": "The seed of the random draws.",
    "t0": "The fitted time, counted from 1, with which later residuals are compared.",
    "terminal": "A binary column that marks the row at whose end follow-up ends by death.",
    "terms": "The terms to give, by default all. A categorical term stands for all its levels.",
    "time": "The column of times: whole numbers, dates, datetimes or durations.",
    "title": "The title, in place of the usual one.",
    "units_per_year": "How many units of time make a year, if times are plain numbers.",
    "unobserved": 'Whether an unobserved step counts as `"clear"`, or as `"unknown"`.',
    "weights": "A column of weights, such as that made by `ipw`.",
}

_SECTION = re.compile(r"^(?=\w[\w ]*\n-{3,}$)", re.MULTILINE)
_PARAMETERS = "Parameters\n----------\n"


def documented(function: F) -> F:
    """Complete the docstring's `Parameters` with the shared options that the function takes."""
    function.__doc__ = completed(function.__doc__, inspect.signature(function))
    return function


def completed(
    docstring: str | None, signature: inspect.Signature, known: Mapping[str, str] = {}
) -> str:
    """Its own descriptions come first, then the `known` ones, and then the shared ones."""
    summary, *sections = _SECTION.split(inspect.cleandoc(docstring or "") + "\n\n")
    described = {**SHARED, **known, **parameters_of(docstring)}
    entries = "".join(
        f"{name}\n    {described[name]}\n" for name in signature.parameters if name in described
    )
    others = [each for each in sections if not each.startswith(_PARAMETERS)]
    return "".join([summary, f"{_PARAMETERS}{entries}\n" * bool(entries), *others]).strip()


def parameters_of(docstring: str | None) -> dict[str, str]:
    sections = _SECTION.split(inspect.cleandoc(docstring or ""))
    own = "".join(
        each.removeprefix(_PARAMETERS) for each in sections if each.startswith(_PARAMETERS)
    )
    entries = re.findall(r"^(\S.*)\n((?: {4}.*\n?)+)", own, re.MULTILINE)
    return {name.strip("* "): text.strip() for names, text in entries for name in names.split(",")}
