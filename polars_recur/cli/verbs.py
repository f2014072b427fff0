"""History verbs as options: `--rate ill recent=30` is `panel.rate("ill", recent=30)`."""

import argparse
import re
import shlex
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from polars_recur.cli import keywords, source
from polars_recur.cli.keywords import Keyword, keywords_of
from polars_recur.cli.messages import in_words
from polars_recur.cli.parsers import Parser, python_name
from polars_recur.errors import RecurError, suggestion
from polars_recur.intervals import Intervals
from polars_recur.panel import Panel
from polars_recur.subject_table import SubjectTable

T = TypeVar("T", bound=SubjectTable)

_VERBS = {
    "lag": "COLUMN_lagK, the value K steps earlier: --lag ill 1 2 fill=0",
    "rate": "COLUMN_rate, the mean of earlier values: --rate ill recent=30 decay=0.01",
    "count": "COLUMN_count, the sum of earlier values: --count ill recent=7 decay=inf",
    "since": "COLUMN_since, the steps since the last event: --since ill",
    "episodes": "COLUMN_onset, COLUMN_at_risk and COLUMN_episode: --episodes ill clear=3",
    "exposure": "COLUMN_exposure, other subjects' recent events: --exposure ill within=home",
    "grid": "a row for every step, and status: --grid ill end=365",
    "ipw": "ipw, a weight against dropout: --ipw ill '~ age + ill_rate'",
    "split": "cuts to (start, stop] rows, whose events are the columns: --split ill,died every=30",
}
_ABOUT = """\
Verbs run in the order given, so one can use the columns of another. Each takes
a column, then the options of the Python verb of that name as NAME=VALUE. A verb
takes every word up to the next option, so put the verbs after the file."""
_WITHOUT_NAME = {"lag": "lags", "ipw": "formula"}


@dataclass(frozen=True)
class _Call:
    verb: str
    words: list[str]

    def __str__(self) -> str:
        return f"--{self.verb} {shlex.join(self.words)}"

    def named(self) -> dict[str, list[str]]:
        """The words of each of the verb's keywords."""
        known = list(_keywords(self.verb))
        column, *rest = self.words
        found, bare = {known[0]: [column]}, []
        for word in rest:
            if not (pair := re.fullmatch(r"([a-z][a-z_-]*)=(.*)", word, re.DOTALL)):
                bare.append(word)
            elif (name := python_name(pair[1])) not in known:
                raise RecurError(f"there is no option `{name}`; {suggestion(name, known[1:])}")
            elif found.setdefault(name, value := [pair[2]]) is not value:
                raise RecurError(f"`{name}` is given twice; keep one")
        if bare:
            name = _WITHOUT_NAME.get(self.verb, known[0])
            if name in found or (len(bare) > 1 and not _keywords(self.verb)[name].takes_several):
                raise RecurError(
                    f"a verb takes one column and then NAME=VALUE, but got {bare[-1]!r}"
                )
            found[name] = bare
        if self.verb == "ipw" and "formula" not in found:
            raise RecurError("the formula of the dropout model is missing; add one such as '~ age'")
        return found


class _AddCall(argparse.Action):
    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None
    ) -> None:
        namespace.verbs = [*namespace.verbs, _Call(self.const, values)]


def add_verb_options(parser: Parser, *, intervals: bool = False) -> None:
    group = parser.add_argument_group("history verbs", _ABOUT)
    add = partial(group.add_argument, dest="verbs", action=_AddCall, nargs="+", default=[])
    for verb, adds in _VERBS.items():
        if not (intervals or hasattr(Panel, verb)):
            continue
        names = ", ".join(f"{name}=" for name in list(_keywords(verb))[1:])
        add(f"--{verb}", const=verb, metavar=("COLUMN", "OPTION"), help=f"add {adds} ({names})")


def with_verbs(table: T, options: argparse.Namespace) -> T:
    """The table after each verb on the command line."""
    for call in options.verbs:
        verb = source.method_for(options, call.verb, f"--{call.verb}")
        read = partial(source.read_contacts, options, table.schema)
        try:
            table = verb(table, **keywords.arguments(verb, call.named(), read, table.schema))
        except RecurError as error:
            raise type(error)(f"{call}: " + in_words(error, _keywords(call.verb))) from error
    return table


def mentions(options: argparse.Namespace) -> list[str]:
    """The words of the verbs, among which are columns and formulas."""
    return [word for call in options.verbs for word in call.words]


def files(options: argparse.Namespace) -> list[str]:
    """The files that the verbs read."""
    pairs = (
        (call.verb, *word.split("=", 1))
        for call in options.verbs
        for word in call.words
        if "=" in word
    )
    return [
        path for verb, name, path in pairs if (key := _keywords(verb).get(name)) and key.is_table
    ]


def _keywords(verb: str) -> dict[str, Keyword]:
    return keywords_of(getattr(Panel, verb, None) or getattr(Intervals, verb))
