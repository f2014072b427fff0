"""One HTML file with a fit's results and charts. It holds no script and fetches nothing."""

from collections.abc import Iterable, Iterator
from datetime import date
from html import escape
from pathlib import Path

from polars_recur.charts.canvas import Chart
from polars_recur.charts.description import Description, Sample
from polars_recur.charts.references import cited_in
from polars_recur.charts.summary import Summary
from polars_recur.errors import RecurError, import_extra, plural
from polars_recur.options import option
from polars_recur.version import __version__

_REPORTED_ROWS = 2000
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 64rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h1 { margin-bottom: 0; } h2 { margin: 2.2rem 0 .5rem; } h3 { margin: 1.6rem 0 .5rem; }
.made { color: #555; margin-top: .2rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block;
        max-height: 40rem; overflow: auto; overflow-wrap: normal; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e3e3e3; }
.flow td + td { text-align: right; } .flow .out td:first-child { padding-left: 2rem; }
pre { background: #f5f5f5; padding: .7rem; white-space: pre-wrap; }
figure { margin: 1.5rem 0; break-inside: avoid; } svg { max-width: 100%; height: auto; }
.caution { background: #fff3e0; border-left: 4px solid #d55e00; padding: .6rem; }
@media print { table { max-height: none; } }
"""


def made_by() -> str:
    return f"Made on {date.today()} with polars-recur {__version__}."


def write_page(path: str | Path, html: str) -> Path:
    target = Path(path).expanduser()
    try:
        target.write_text(html, encoding="utf-8")
    except OSError as error:
        raise RecurError(f"cannot write {path} ({error.strerror}); check its folder") from error
    return target


def page(
    summary: Summary,
    charts: Iterable[Chart],
    *,
    title: str | None = None,
    description: Description | None = None,
) -> str:
    """With a `description` it also says how the fit came about."""
    if not isinstance(title, str | None):
        raise RecurError(option("title") + f" must be text; got {title!r}")
    converter = import_extra("vl_convert", extra="charts", purpose="a report")
    parts = [
        f"<h1>{escape(title or summary.title)}</h1>",
        f'<p class="made">{made_by()}</p>',
        summary.html(_REPORTED_ROWS, heading=None if title else "Results"),
        *(f"<figure>{converter.vegalite_to_svg(each.to_dict())}</figure>" for each in charts),
        *(() if description is None else _account(description)),
    ]
    return (
        '<!doctype html>\n<html lang="en">\n<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title or summary.title)}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body>\n</html>\n"
    )


def _account(description: Description) -> Iterator[str]:
    yield f"<h2>Flow of rows</h2>{_flow(description.sample)}"
    method = description.method
    errors = list(method.errors.values())[:1]
    text = " ".join([*method.model, *errors, f"We used polars-recur {__version__}."])
    yield f'<h2>Methods</h2><p id="methods">{escape(text)}</p>'
    if references := "".join(f"<li>{escape(each)}</li>" for each in cited_in(text)):
        yield f"<h3>References</h3><ul>{references}</ul>"
    if description.call:
        yield f"<h2>Call</h2><pre>{escape(description.call)}</pre>"


def _flow(sample: Sample) -> str:
    """From the rows that reached the model, after any filter."""
    used = f"Used, from {plural(sample.n_subjects, 'subject')}"
    used += f" in {plural(sample.n_clusters, 'cluster')}" if sample.cluster else ""
    rows = [
        ("", "Rows that reached the model", sample.n_rows + sum(sample.left_out.values())),
        *(("out", f"Left out: {reason}", n) for reason, n in sample.left_out.items()),
        ("", used, sample.n_rows),
        *(("out", f"Subjects left out: {why}", n) for why, n in sample.subjects_left_out.items()),
    ]
    cells = (f'<tr class="{c}"><td>{escape(text)}</td><td>{n:,}</td></tr>' for c, text, n in rows)
    return f'<table class="flow">{"".join(cells)}</table>'
