"""What the public docstrings lack, by file: python -m tests.docstrings [PART OF A PATH ...]"""

import inspect
import sys
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import get_type_hints

import griffe

import polars_recur as pr
from polars_recur.namespace import ExprNamespace

PACKAGE = Path(pr.__file__).parent
# Users call these. They get every other class from a method.
MADE_BY_USERS = (pr.Panel, pr.Intervals, pr.Counts)


def public():
    """Each public function, method, property and class, with its name."""
    for name in pr.__all__:
        value = getattr(pr, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{each}", getattr(value, each)) for each in value.__all__)
        else:
            yield name, value
            if inspect.isclass(value) and not issubclass(value, Exception):
                yield from _members(name, value)
    yield "Expr.recur", ExprNamespace
    yield from _members("Expr.recur", ExprNamespace)


def _members(owner, kind):
    for name, member in inspect.getmembers(kind):
        if not name.startswith("_"):
            yield f"{owner}.{name}", member
            if name == "plot":
                yield from _members(f"{owner}.plot", get_type_hints(_function(member))["return"])


def _function(member):
    return inspect.unwrap(getattr(member, "fget", None) or getattr(member, "func", member))


def faults(value):
    """What its docstring lacks. A property or an exception needs only a summary."""
    text = inspect.getdoc(value) or ""
    sections = {
        each.kind.value: each.value
        for each in griffe.Docstring(text).parse("numpy", warnings=False)
    }
    summary = text.partition("\n\n")[0]
    if not summary or "\n" in summary:
        yield "a summary of one line"
    is_class = inspect.isclass(value)
    if isinstance(value, property | cached_property) or (is_class and issubclass(value, Exception)):
        return
    if not is_class or value in MADE_BY_USERS:
        signature = inspect.signature(value)
        taken = [name for name in signature.parameters if name != "self"]
        described = [each.name.lstrip("*") for each in _described(sections, "parameters")]
        if sorted(described) != sorted(taken):
            absent, extra = (
                [name for name in these if name not in those]
                for these, those in [(taken, described), (described, taken)]
            )
            yield f"Parameters ({', '.join([*absent, *(f'not {name}' for name in extra)])})"
        returns = not is_class and signature.return_annotation not in (None, "None")
        if returns and not _described(sections, "returns"):
            yield "Returns (the type, then its meaning indented)"
    if not any(kind.value == "examples" for kind, _ in sections.get("examples", [])):
        yield "Examples"


def _described(sections, kind):
    return [each for each in sections.get(kind, []) if each.description]


def missing():
    """For each file, a line for each of its docstrings that lacks something."""
    found, seen = defaultdict(list), set()
    for name, value in public():
        source = _function(value)
        if not (inspect.isroutine(source) or inspect.isclass(source)):
            continue
        source = inspect.unwrap(getattr(source, "__func__", source))
        if not source.__module__.startswith("polars_recur") or source in seen:
            continue
        seen.add(source)
        if lacks := list(faults(value)):
            file = Path(inspect.getfile(source)).relative_to(PACKAGE).as_posix()
            found[file].append(f"{name}: {'; '.join(lacks)}")
    return dict(sorted(found.items()))


if __name__ == "__main__":
    for file, lines in missing().items():
        if any(part in f"polars_recur/{file}" for part in sys.argv[1:] or [""]):
            print(f"polars_recur/{file}", *lines, sep="\n    ")
