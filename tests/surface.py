"""The public surface as lines of text. `python -m tests.surface` adds them to surface.txt."""

import argparse
import inspect
import re
import tempfile
from pathlib import Path

import polars as pl

import polars_recur as pr
from polars_recur.cli.command import _parser
from polars_recur.sql.macros import fit_macro_text, macro_text

TABLES = (pr.Panel, pr.Intervals, pr.Counts)
PINNED = Path(__file__).with_name("surface.txt")


def lines():
    """`name`, or `name(parameter, ...)`, for everything that a user's program can rely on."""
    return [*_python(), *_sql(), *_command(_parser())]


def broken_promises(pinned, current):
    """The pinned lines that today's surface does not honour. Additions break nothing."""
    offered = [_parts(line) for line in current]
    return [line for line in pinned if not any(_honours(o, _parts(line)) for o in offered)]


def _parts(line):
    name, _, parameters = line.partition("(")
    # Split at the commas that are not within a default's brackets.
    words = re.findall(r"(?:\([^)]*\)|[^,])+", parameters.removesuffix(")"))
    words = [word.strip() for word in words]
    cut = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
    return name, words[:cut], set(words[cut:]) - {"*"}


def _honours(offered, promised):
    (name, ordered, named), (old_name, old_ordered, old_named) = offered, promised
    if name != old_name or ordered[: len(old_ordered)] != old_ordered:
        return False
    others = {*ordered[len(old_ordered) :], *named}
    is_optional = all("=" in word or word.startswith("*") for word in others - old_named)
    return old_named <= others and is_optional


def _python():
    for name in pr.__all__:
        value = getattr(pr, name)
        if inspect.ismodule(value):
            for member in value.__all__:
                yield _line(f"pr.{name}.{member}", getattr(value, member))
        else:
            is_made_by_users = not inspect.isclass(value) or value in TABLES
            yield _line(f"pr.{name}", value if is_made_by_users else None)
    for record in (pr.Arrival, pr.MorningReport):
        yield from _members(record.__name__, record)
        fields = (name for name in inspect.get_annotations(record) if not name.startswith("_"))
        yield from (f"{record.__name__}.{name}" for name in fields)
    yield from _members("DataFrame.recur", pl.DataFrame().recur, signatures=False)
    yield from _members("Expr.recur", pl.col("y").recur)
    with tempfile.TemporaryDirectory() as folder:
        for result in _results(Path(folder)):
            yield from _members(type(result).__name__, result)
            if hasattr(result, "plot"):
                yield from _members(f"{type(result).__name__}.plot", result.plot)


def _results(folder):
    """One of each kind. Only an instance shows the attributes that it was given."""
    table = pr.simulate.trial(200)
    panel = pr.Panel(table)
    yield from (panel, panel.additive("y ~ treated"), panel.logistic("y ~ treated"))
    gee, weighting = panel.gee("y ~ treated"), panel.ipw("y", "~ y").weighting()
    yield from (gee, gee.eliminate(), weighting, weighting.model)
    yield panel.transition("y ~ treated", eta=0)
    yield panel.interval_logistic("y ~ treated")
    yield pr.joint(pr.simulate.severities(), severity="severity", group="group")
    with panel.monitor(folder / "store.duckdb", "y ~ treated") as monitor:
        yield from (monitor, monitor.update(table))
    yield pr.Intervals(table.with_columns(start=pl.col("time") - 1, stop="time"))
    yield from (panel.proportional("y ~ treated"), panel.negative_binomial("y ~ treated"))
    counts = pr.Counts(pl.DataFrame({"time": range(20)}))
    with counts.monitor(folder / "counts.duckdb") as monitor:
        yield from (counts, monitor)


def _members(owner, value, *, signatures=True):
    for name in dir(value):
        if not name.startswith("_"):
            is_method = signatures and inspect.isroutine(inspect.getattr_static(value, name))
            yield _line(f"{owner}.{name}", getattr(value, name) if is_method else None)


def _line(name, value):
    if not callable(value):
        return name
    parameters = inspect.signature(value).parameters.values()
    return (
        f"{name}{inspect.Signature([each.replace(annotation=each.empty) for each in parameters])}"
    )


def _sql():
    for macro in f"{macro_text()}\n{fit_macro_text()}".split("CREATE OR REPLACE MACRO ")[1:]:
        if name := re.match(r"recur_\w+", macro):
            for form in re.findall(r"\(([^()]*)\)\s+AS TABLE", macro):
                yield f"SQL {name[0]}({' '.join(form.split())})"


def _command(parser):
    positional = [a.metavar for a in parser._actions if not a.option_strings]
    yield " ".join([parser.prog, *positional])
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subcommand in action.choices.values():
                yield from _command(subcommand)
        elif action.dest != "help":
            for flag in action.option_strings:
                for choice in action.choices or [""]:
                    yield f"{parser.prog} {flag} {choice}".strip()


if __name__ == "__main__":
    pinned = PINNED.read_text(encoding="utf-8").splitlines()
    PINNED.write_text("\n".join(dict.fromkeys([*pinned, *lines()])) + "\n", encoding="utf-8")
