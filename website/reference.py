"""The reference: a page for each public class, which mkdocstrings fills from the docstrings."""

import copy
import inspect
import pkgutil
from typing import get_type_hints

import griffe

import polars_recur as pr
from polars_recur.namespace import ExprNamespace

FOLDER = "docs/api"


def reference_pages():
    """Each page's title, path and text, in the order of the navigation."""
    public = {name: getattr(pr, name) for name in pr.__all__}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    errors = [name for name, value in classes.items() if issubclass(value, Exception)]
    tables = ["Panel", "Intervals", "Counts"]
    functions = [name for name, value in public.items() if inspect.isfunction(value)]
    for name in tables:
        yield _class_page(name, classes[name])
    yield _list_page("Functions", functions)
    for name in sorted(set(classes) - {*errors, *tables}, key=lambda n: ("Fit" not in n, n)):
        yield _class_page(name, classes[name])
    yield "Expressions", f"{FOLDER}/expressions.md", _entry(_path(ExprNamespace), "Expr.recur", 1)
    for name, value in public.items():
        if inspect.ismodule(value):
            yield _list_page(name, [f"{name}.{each}" for each in value.__all__])
    yield _list_page("Errors", errors)


def _class_page(name, kind):
    text = _entry(f"polars_recur.{name}", name, 1)
    if hasattr(kind, "plot"):
        getter = getattr(kind.plot, "fget", None) or kind.plot.func
        text += _entry(_path(get_type_hints(getter)["return"]), f"{name}.plot", 2)
    return name, f"{FOLDER}/{name}.md", text


def _list_page(title, names):
    entries = [_entry(_public_path(name), name, 2) for name in names]
    return title, f"{FOLDER}/{title.lower()}.md", f"# {title}\n\n{''.join(entries)}"


def _entry(path, heading, level):
    options = {"heading": heading, "toc_label": heading, "heading_level": level}
    return f"::: {path}\n    options: {options}\n\n"


def _public_path(name):
    """Where it is defined: a module of the same name would hide a function from mkdocstrings."""
    value = pkgutil.resolve_name(f"polars_recur.{name}")
    return _path(value) if callable(value) else f"polars_recur.{name}"


def _path(value):
    return f"{value.__module__}.{value.__qualname__}"


class TrueMethods(griffe.Extension):
    """In the source, `rate = as_verb(rate)` is an attribute. This shows it as the method it is.

    It also shows docstrings as `help()` does, with the shared options that decorators add.
    """

    def on_package(self, *, pkg, **_):
        _complete(pkg)
        for kind in _classes(pkg):
            for name, member in list(kind.members.items()):
                if member.is_alias or not isinstance(getattr(member, "value", 0), griffe.ExprCall):
                    continue
                method = getattr(pkgutil.resolve_name(kind.path), name, None)
                if hasattr(method, "__wrapped__"):
                    function = pkg.modules_collection[_path(inspect.unwrap(method))]
                    kind.set_member(name, _as_method(name, method, function, kind))


def _complete(owner):
    for member in owner.members.values():
        if member.is_alias or member.is_attribute:
            continue
        decorators = [each.callable_path for each in getattr(member, "decorators", [])]
        if any(path.endswith((".documented", ".chart")) for path in decorators):
            value = pkgutil.resolve_name(
                f"{member.module.path}:{member.path[len(member.module.path) + 1 :]}"
            )
            member.docstring.value = inspect.getdoc(value)
            if member.is_function:
                member.parameters = _spelt_out(member.parameters, inspect.signature(value))
        if not member.is_function:
            _complete(member)


def _spelt_out(written, signature):
    """A chart's `**look` as the options that it stands for."""
    keyword = griffe.ParameterKind.keyword_only
    return griffe.Parameters(
        *(
            written[name]
            if name in written
            else griffe.Parameter(name, kind=keyword, default=repr(each.default))
            for name, each in signature.parameters.items()
        )
    )


def _classes(module):
    for member in module.members.values():
        if not member.is_alias and member.is_module:
            yield from _classes(member)
        elif not member.is_alias and member.is_class:
            yield member


def _as_method(name, method, function, kind):
    signature = inspect.signature(method)
    taken = [copy.copy(each) for each in function.parameters if each.name in signature.parameters]
    is_verb = "Self" in str(signature.return_annotation)
    shown = griffe.Function(
        name,
        parameters=griffe.Parameters(*taken),
        returns=kind.name if is_verb else function.returns,
    )
    shown.docstring = copy.copy(function.docstring)
    shown.docstring.parent = shown
    return shown
