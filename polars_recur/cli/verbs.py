"""History verbs as options: `--rate ill recent=30` is `panel.rate("ill", recent=30)`."""

import argparse
import inspect
import re
import shlex
from dataclasses import dataclass
from functools import partial
from typing import Any

from polars_recur.cli.messages import in_words
from polars_recur.cli.parsers import Parser, literal
from polars_recur.errors import RecurError, suggestion
from polars_recur.panel import Panel

_VERBS = {
    "lag": "COLUMN_lagK, the value K steps earlier: --lag ill 1 2 fill=0",
    "rate": "COLUMN_rate, the mean of earlier values: --rate ill recent=30 decay=0.01",
    "count": "COLUMN_count, the sum of earlier values: --count ill recent=7 decay=inf",
    "since": "COLUMN_since, the steps since the last event: --since ill",
    "episodes": "COLUMN_onset, COLUMN_at_risk and COLUMN_episode: --episodes ill clear=3",
    "grid": "a row for every step, and status: --grid ill end=365",
    "ipw": "ipw, a weight against dropout: --ipw ill '~ age + ill_rate'",
}
_ABOUT = """\
Verbs run in the order given, so one can use the columns of another. Each takes
a column, then the options of the Python verb of that name as NAME=VALUE. A verb
takes every word up to the next option, so put the verbs after the file."""
# Never read as numbers or constants: a column may be called 2021 or true.
_TEXT_PARAMETERS = {"col", "name", "at_risk", "formula", "missed", "entry"}


@dataclass(frozen=True)
class _Call:
    verb: str
    words: list[str]

    def __str__(self) -> str:
        return f"--{self.verb} {shlex.join(self.words)}"


class _AddCall(argparse.Action):
    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None
    ) -> None:
        namespace.verbs = [*namespace.verbs, _Call(self.const, values)]


def add_verb_options(parser: Parser) -> None:
    group = parser.add_argument_group("history verbs", _ABOUT)
    add = partial(group.add_argument, dest="verbs", action=_AddCall, nargs="+", default=[])
    for verb, adds in _VERBS.items():
        names = ", ".join(f"{name}=" for name in _parameters(verb)[1:])
        add(f"--{verb}", const=verb, metavar=("COLUMN", "OPTION"), help=f"add {adds} ({names})")


def with_verbs(panel: Panel, options: argparse.Namespace) -> Panel:
    """The panel after each verb on the command line."""
    for call in options.verbs:
        try:
            panel = getattr(panel, call.verb)(**_arguments(call))
        except RecurError as error:
            raise type(error)(f"{call}: {in_words(error)}") from error
    return panel


def mentions(options: argparse.Namespace) -> list[str]:
    """The words of the verbs, among which are columns and formulas."""
    return [word for call in options.verbs for word in call.words]


def _parameters(verb: str) -> list[str]:
    return list(inspect.signature(getattr(Panel, verb)).parameters)[1:]


def _arguments(call: _Call) -> dict[str, Any]:
    known = _parameters(call.verb)
    column, *rest = call.words
    pairs, bare = [(known[0], column)], []
    for word in rest:
        if named := re.fullmatch(r"([a-z][a-z_-]*)=(.*)", word, re.DOTALL):
            pairs.append((named[1].replace("-", "_"), named[2]))
        else:
            bare.append(word)
    if bare and call.verb == "lag":
        pairs.append(("lags", ",".join(bare)))
    elif len(bare) == 1 and call.verb == "ipw":
        pairs.append(("formula", bare[0]))
    elif bare:
        raise RecurError(f"a verb takes one column and then NAME=VALUE, but got {bare[-1]!r}")
    arguments: dict[str, Any] = {}
    for name, word in pairs:
        if name not in known:
            raise RecurError(f"there is no option `{name}`; {suggestion(name, known[1:])}")
        if name in arguments:
            raise RecurError(f"`{name}` is given twice; keep one")
        arguments[name] = _value(name, word)
    if call.verb == "ipw" and "formula" not in arguments:
        raise RecurError("the formula of the dropout model is missing; add one such as '~ age'")
    return arguments


def _value(name: str, word: str) -> Any:
    if name == "lags":
        return [literal(each) for each in word.strip("[]").replace(",", " ").split()]
    return word if name in _TEXT_PARAMETERS else literal(word)
