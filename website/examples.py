"""Runs a page's code, and puts what each block shows under it.

A `text` block straight after the code is output that the repository keeps. It must be current.
"""

import ast
import contextlib
import difflib
import io
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass, field
from types import ModuleType

import altair as alt
import duckdb
import polars as pl

import polars_recur as pr
from website import pages

BLOCK = re.compile(
    r"(?P<fenced>^```(?P<language>python|sql|r)\n(?P<code>.*?)^```$)"
    r"(?:\n\n```text\n(?P<kept>.*?)^```$)?"
    r"(?:\n\n!\[(?P<caption>[^\]]*)\]\((?P<picture>[^)]+)\))?",
    re.DOTALL | re.MULTILINE,
)
FRAMES = pl.Config(
    tbl_hide_dataframe_shape=True,
    tbl_hide_column_data_types=True,
    tbl_width_chars=120,
    tbl_cols=14,
    tbl_rows=14,
    fmt_str_lengths=60,
    float_precision=3,
    apply_on_context_enter=True,
)


class StaleOutput(Exception):
    pass


@dataclass
class Shown:
    text: str = ""
    tables: list[str] = field(default_factory=list)
    charts: list[alt.TopLevelMixin] = field(default_factory=list)
    warned: bool = False


def with_output(page, folder, update=False):
    """The page's text for the site. Its charts are drawn in `folder`.

    `update` first rewrites the output and pictures that the repository keeps, R's too.
    """
    text = pages.read(page)
    blocks = list(BLOCK.finditer(text))
    with _session() as names:
        shown = {each.start(): _run(each, page, names, update) for each in blocks}
    if update:
        page.write_text(BLOCK.sub(lambda each: _kept(each, shown[each.start()], page), text))
    else:
        for each in blocks:
            _check(each, shown[each.start()], page)
    return BLOCK.sub(lambda each: _for_site(each, shown[each.start()], page, folder), text)


@contextlib.contextmanager
def _session():
    """A namespace and an empty working folder. It is a module so that its classes pickle."""
    module = sys.modules["page"] = ModuleType("page")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), FRAMES:
        yield vars(module)


def _run(block, page, names, update):
    if block["language"] == "r":
        has_r = update and block["kept"] is not None and shutil.which("Rscript")
        return Shown(_tidied(_run_r(block["code"])) if has_r else block["kept"] or "")
    shown = Shown()

    def show_warning(message, category, *_):
        shown.warned = True
        print(f"{category.__name__}: {message}")

    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("always", pr.RecurWarning)
        warnings.showwarning = show_warning
        if block["language"] == "sql":
            _run_sql(block["code"], names)
        else:
            padding = "\n" * _line(block)  # a traceback then gives the line in the page
            _run_python(padding + block["code"], str(page), names, shown)
    shown.text = _tidied(printed.getvalue())
    return shown


def _run_python(code, file, names, shown):
    for statement in ast.parse(code, file).body:
        if isinstance(statement, ast.Expr):
            _show(eval(compile(ast.Expression(statement.value), file, "eval"), names), shown)
            continue
        exec(compile(ast.Module([statement], []), file, "exec"), names)
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == "chart":
            _show(names["chart"], shown)


def _show(value, shown):
    if isinstance(value, alt.TopLevelMixin):
        shown.charts.append(value)
    elif isinstance(value, pl.DataFrame | duckdb.DuckDBPyRelation):
        print(value)
    elif hasattr(value, "_repr_html_"):
        shown.tables.append(value._repr_html_())


def _run_sql(code, names):
    """On the page's own `con`, if it has made one. The last query's rows are shown."""
    if "con" not in names:
        names["con"] = duckdb.connect()
        pr.sql.install(names["con"])
    rows = names["con"].sql(code)
    if rows is not None:
        print(rows.pl())


def _run_r(code):
    return subprocess.check_output(["Rscript", "-"], input=code, text=True)


def _tidied(text):
    return "".join(f"{line.rstrip()}\n" for line in text.strip("\n").splitlines())


def _line(block):
    return block.string.count("\n", 0, block.start("code"))


def _check(block, shown, page):
    where = f"{pages.name(page)}:{_line(block)}"
    if block["kept"] is None and shown.warned:
        raise StaleOutput(f"{where} warns, and keeps no output that says so:\n{shown.text}")
    if block["kept"] not in (None, shown.text):
        changes = difflib.unified_diff(block["kept"].split("\n"), shown.text.split("\n"), n=1)
        advice = f"If that is right, run: python -m website --update {pages.name(page)}"
        raise StaleOutput("\n".join([f"{where} now prints:", *list(changes)[2:], advice]))


def _kept(block, shown, page):
    parts = [block["fenced"]]
    if block["kept"] is not None:
        parts.append(f"```text\n{shown.text}```")
    if block["picture"]:
        shown.charts[-1].save(page.parent / block["picture"], scale_factor=1.5)
        parts.append(f"![{block['caption']}]({block['picture']})")
    return "\n\n".join(parts)


def _for_site(block, shown, page, folder):
    parts = [block["fenced"]]
    if shown.text:
        parts.append(f"```{{.text .output}}\n{shown.text}```")
    parts += [f'<div class="shown">\n{table}\n</div>' for table in shown.tables]
    for number, chart in enumerate(shown.charts):
        file = f"{page.stem}-{_line(block)}-{number}.svg"
        chart.save(folder / file)
        parts.append(f"![{block['caption'] or 'The chart of the code above'}]({file}){{.shown}}")
    return "\n\n".join(parts)
