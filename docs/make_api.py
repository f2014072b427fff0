"""Write docs/api.md from the public signatures and docstrings: python docs/make_api.py"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

import polars_recur as pr
from polars_recur.namespace import ExprNamespace

PAGE = Path(__file__).with_name("api.md")
TABLES = ("Panel", "Intervals", "Counts")  # the only classes that users call
OPENING = """\
# API reference

`python docs/make_api.py` writes this page from the signatures and docstrings. The examples assume
`import polars as pl` and `import polars_recur as pr`.

Each verb and fit of `Panel` is also `frame.recur.NAME(..., id=, time=)` on a polars DataFrame or
LazyFrame. So are `panel`, `intervals`, `counts` and `joint`."""


def page() -> str:
    public = {name: getattr(pr, name) for name in pr.__all__}
    classes = {name: item for name, item in public.items() if inspect.isclass(item)}
    errors = {name: item for name, item in classes.items() if issubclass(item, Exception)}
    functions = {name: item for name, item in public.items() if inspect.isfunction(item)}
    sections = {
        **{name: _class(name, public[name]) for name in TABLES},
        "Expressions": _class("Expr.recur", ExprNamespace),
        "Functions": _entries("pr", functions),
        **{
            name: _class(name, item)
            for name, item in classes.items()
            if name not in (*TABLES, *errors)
        },
        "Simulators": _entries("pr.simulate", _exports(pr.simulate)),
        "SQL": _entries("pr.sql", _exports(pr.sql)),
        "Errors": _entries("pr", errors),
    }
    parts = [OPENING, " · ".join(f"[{title}](#{title.lower()})" for title in sections)]
    for title, paragraphs in sections.items():
        parts += [f"## {title}", *paragraphs]
    return "\n\n".join(filter(None, parts)) + "\n"


def _exports(module: Any) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__}


def _class(name: str, cls: type) -> Iterator[str]:
    if name in TABLES:
        yield _signature(f"pr.{name}", cls.__init__)
    yield _prose(cls)
    if attributes := _attributes(cls):
        yield f"Attributes: {', '.join(f'`{each}`' for each in attributes)}."
    members = _members(cls)
    plot = members.pop("plot", None)
    shared = [key for key in members if name == "Intervals" and _is_as_on_panel(cls, key)]
    if shared:
        yield f"As on `Panel`: {', '.join(f'`{each}`' for each in shared)}."
    own = {key: item for key, item in members.items() if key not in (*attributes, *shared)}
    yield from _entries(name, own)
    if plot is not None:
        plots = get_type_hints(plot.fget)["return"]
        yield from _entries(f"{name}.plot", _members(plots))


def _is_as_on_panel(cls: type, name: str) -> bool:
    return inspect.unwrap(getattr(cls, name)) is inspect.unwrap(getattr(pr.Panel, name, cls))


def _members(cls: type) -> dict[str, Any]:
    return {name: item for name, item in inspect.getmembers(cls) if not name.startswith("_")}


def _attributes(cls: type) -> list[str]:
    """The public fields, and what the methods assign to `self`."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.startswith("polars_recur"):
            names |= set(inspect.get_annotations(base))
            names |= {
                node.attr
                for node in ast.walk(ast.parse(inspect.getsource(base)))
                if isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and ast.unparse(node.value) == "self"
            }
    return sorted(name for name in names if not name.startswith("_"))


def _entries(owner: str, items: dict[str, Any]) -> Iterator[str]:
    for name, item in items.items():
        yield f"### `{owner}.{name}`"
        if inspect.isroutine(item) and callable(item):
            yield _signature(name, item)
        yield f"`{dict(item)}`" if hasattr(item, "keys") else _prose(item)


def _signature(name: str, function: Any) -> str:
    """As it is written in the source, which reads the same on every version of Python."""
    function = inspect.unwrap(function)
    node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(node, ast.FunctionDef)
    for parameter in [*node.args.args, *node.args.kwonlyargs]:
        if isinstance(parameter.annotation, ast.Name):
            alias = function.__globals__.get(parameter.annotation.id)
            if get_origin(alias) is Literal:
                parameter.annotation.id = f"Literal{list(get_args(alias))}"
    arguments = re.sub(
        r"^(self|cls|recipe: Recipe|table: CaseTable(, /)?)(, |$)", "", ast.unparse(node.args)
    )
    returns = ast.unparse(node.returns) if node.returns else "None"
    ending = {"None": "", "Recipe": " -> Self"}.get(returns, f" -> {returns}")
    text = f"{name}({arguments}){ending}".replace("=", " = ").replace("'", '"')
    return "\n".join(["```text", *_lines(text), "```"])


def _lines(signature: str) -> list[str]:
    """Broken only before a parameter."""
    first, *parameters = re.split(r"(?<=,) (?=\*|\w+:)", signature)
    lines = [first]
    for parameter in parameters:
        if len(lines[-1]) + len(parameter) < 96:
            lines[-1] += f" {parameter}"
        else:
            lines.append(f"    {parameter}")
    return lines


def _prose(item: Any) -> str:
    paragraphs = (inspect.getdoc(item) or "").split("\n\n")
    return "\n\n".join(f"```pycon\n{p}\n```" if p.startswith(">>>") else p for p in paragraphs)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
