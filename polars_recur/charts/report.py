"""One HTML file with a fit's summary and charts. It holds no script and fetches nothing."""

from collections.abc import Mapping
from html import escape
from pathlib import Path

from polars_recur.charts.canvas import Chart
from polars_recur.charts.summary import Summary
from polars_recur.errors import RecurError, import_extra

_REPORTED_ROWS = 2000
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 64rem; margin: 2rem auto;
       padding: 0 1rem; }
h3 { margin: 2rem 0 .5rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block;
        max-height: 40rem; overflow: auto; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e3e3e3; }
svg { max-width: 100%; height: auto; }
.caution { background: #fff3e0; border-left: 4px solid #d55e00; padding: .6rem; }
@media print { table { max-height: none; } }
"""


def write_page(path: str | Path, html: str) -> Path:
    target = Path(path).expanduser()
    try:
        target.write_text(html, encoding="utf-8")
    except OSError as error:
        raise RecurError(f"cannot write {path} ({error.strerror}); check its folder") from error
    return target


def page(summary: Summary, charts: Mapping[str, Chart]) -> str:
    converter = import_extra("vl_convert", extra="charts", purpose="a report")
    figures = "\n".join(
        f"<h3>{escape(title)}</h3>{converter.vegalite_to_svg(chart.to_dict())}"
        for title, chart in charts.items()
    )
    return (
        f'<!doctype html>\n<html lang="en">\n<head><meta charset="utf-8">'
        f"<title>{escape(summary.title)}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n{summary.html(_REPORTED_ROWS)}\n{figures}\n</body>\n</html>\n"
    )
