"""The morning page: what is alerting now. It holds no script and fetches nothing."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import polars as pl

from polars_recur.charts import counts
from polars_recur.charts.canvas import Canvas
from polars_recur.charts.report import made_by
from polars_recur.charts.time_scale import TimeScale
from polars_recur.errors import import_extra

MOST_CHARTS = 20
MOST_ROWS = 200

_HISTORY = {"day": 91, "month": 48}  # steps to draw
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 58rem; margin: 1.5rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.1rem; color: #555; font-weight: 500; margin: 0; }
h2 { margin: .3rem 0 1rem; } h3 { margin: 1.8rem 0 .2rem; } section p { margin: 0 0 .4rem; }
.wide { overflow-x: auto; } section { break-inside: avoid; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #e3e3e3; text-align: left; }
th, .n, .time { white-space: nowrap; } .n { text-align: right; } td.label { min-width: 6rem; }
.new { color: #b34700; font-weight: 700; } a { color: #0060a0; }
svg { max-width: 100%; height: auto; } footer { margin-top: 2rem; color: #555; }
.caution { background: #fff3e0; border-left: 4px solid #d55e00; padding: .6rem; }
"""


def steps_drawn(unit: str) -> int:
    return _HISTORY.get(unit, 78)


def ranked(alerts: pl.DataFrame, by: Sequence[str], recent: int = 1) -> pl.DataFrame:
    """Each series' strongest alert in the last `recent` times, strongest first.

    The very latest may hold only a case or two, while the rest are still to be reported.
    """
    times = alerts["time"].unique().sort().tail(recent)
    now = alerts.filter(pl.col("alert") & pl.col("time").is_in(times.implode()))
    excess = (pl.col("observed") - pl.col("expected")) / (pl.col("expected") + 1).sqrt()
    strength = [pl.col("p_value")] if "p_value" in alerts.columns else []
    now = now.sort(*strength, -excess, *by, "time", nulls_last=True)
    return now.unique(list(by), keep="first", maintain_order=True) if by else now.head(1)


def page(
    alerts: pl.DataFrame,
    *,
    by: Sequence[str],
    unit: str,
    title: str = "Morning report",
    noun: str = "Cases",
    recent: int = 1,
    nowcast: pl.DataFrame | None = None,
    facts: Mapping[str, str] | None = None,
    cautions: Sequence[str] = (),
) -> str:
    """`alerts` has the `by` columns, `time`, `observed`, `expected`, `alert` and `status`.

    It may have `upper` and `p_value`. Only the first series of `ranked` need their earlier rows.
    `unit` is the word for a step.
    """
    if nowcast is not None:
        estimates = nowcast.select(*by, "time", "estimate", "conf_low", "conf_high")
        alerts = alerts.join(estimates, on=[*by, "time"], how="left", nulls_equal=True)
    now = ranked(alerts, by, recent)
    parts = [f"<h1>{escape(title)}</h1>", *_headline(alerts, now, by, unit, recent)]
    parts += [f'<p class="caution"><b>Caution:</b> {escape(text)}</p>' for text in cautions]
    if now.height:
        parts.append(_table(now, by, unit))
    for rank, row in enumerate(now.head(MOST_CHARTS).iter_slices(1), start=1):
        heading = f"{rank}. {counts.label([row[name].item() for name in by])}"
        history = counts.rows_of(alerts, by, row.select(by))
        parts.append(
            f'<section id="series-{rank}"><h3>{escape(heading)}</h3>'
            f"<p>{escape(_sentence(row.row(0, named=True), unit, noun))}</p>"
            f"{_figure(history, unit, noun)}</section>"
        )
    if now.is_empty() and not by and alerts.height:
        parts.append(f"<section>{_figure(alerts, unit, noun)}</section>")
    about = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(fact)}</td></tr>"
        for name, fact in (facts or {}).items()
    )
    body = "\n".join([*parts, f"<footer><table>{about}</table><p>{made_by()}</p></footer>"])
    return (
        '<!doctype html>\n<html lang="en">\n<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def _headline(
    alerts: pl.DataFrame, now: pl.DataFrame, by: Sequence[str], unit: str, recent: int
) -> list[str]:
    """A series that could not be judged must not pass for a quiet one."""
    if alerts.is_empty():
        return ["<h2>Nothing to judge yet</h2>"]
    times = alerts["time"].unique().sort().tail(recent)
    judged = alerts.filter(pl.col("time").is_in(times.implode()) & pl.col("expected").is_not_null())
    n_series = alerts.n_unique(list(by)) if by else 1
    n_judged = judged.n_unique(list(by)) if by and judged.height else min(judged.height, 1)
    headline = "No alerts" if n_judged else "Nothing could be judged yet"
    if now.height:
        n_new = (now["status"] == "new").sum()
        headline = f"{now.height:,} of {n_series:,} series in alert, {n_new:,} new"
    text = f"{_when(times[-1], unit)}: {n_judged:,} series judged."
    if len(times) > 1:
        text += f" Cases are still coming in, so each shows its strongest of {len(times)} {unit}s."
    if n_judged < n_series:
        text += f" Too little history, or no data, for {n_series - n_judged:,} more."
    return [f"<h2>{headline}</h2>", f"<p>{escape(text)}</p>"]


def _table(now: pl.DataFrame, by: Sequence[str], unit: str) -> str:
    numbers = {"Observed": "observed", "Expected": "expected", "Limit": "upper"}
    numbers |= {"Nowcast": "estimate", "p-value": "p_value"}
    numbers = {title: name for title, name in numbers.items() if name in now.columns}
    head = [_cell("th", "#", "n"), *(_cell("th", name) for name in (*by, unit.capitalize()))]
    head += [_cell("th", "Status"), *(_cell("th", title, "n") for title in numbers)]
    lines = ["".join(head)]
    for rank, row in enumerate(now.head(MOST_ROWS).iter_rows(named=True), start=1):
        link = f'<a href="#series-{rank}">{rank}</a>' if rank <= MOST_CHARTS else rank
        cells = [f'<td class="n">{link}</td>']
        cells += [_cell("td", counts.label([row[name]]), "label") for name in by]
        cells.append(_cell("td", _time(row["time"], unit), "time"))
        cells.append(
            _cell("td", str(row["status"]), "time new" if row["status"] == "new" else "time")
        )
        cells += [_cell("td", _number(row, name), "n") for name in numbers.values()]
        lines.append("".join(cells))
    more = now.height - MOST_ROWS
    rest = f"<p>And {more:,} more, with weaker evidence.</p>" if more > 0 else ""
    if now.height > MOST_CHARTS:
        rest += f"<p>The first {MOST_CHARTS} are drawn below.</p>"
    rows = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="wide"><table>{rows}</table></div>{rest}'


def _cell(tag: str, text: str, kind: str = "") -> str:
    return f'<{tag} class="{kind}">{escape(text)}</{tag}>'


def _number(row: Mapping[str, Any], name: str) -> str:
    if (value := row[name]) is None:
        return "-"
    if name == "p_value":
        return "<0.0001" if value < 1e-4 else f"{value:.4f}"
    if name == "estimate":
        return f"{value:,.0f} ({row['conf_low']:,.0f} to {row['conf_high']:,.0f})"
    if name == "expected" and value < 10:
        return "<0.1" if value < 0.05 else f"{value:.1f}"
    return f"{value // 1 if name == 'upper' else value:,.0f}"


def _sentence(row: Mapping[str, Any], unit: str, noun: str) -> str:
    text = f"{_when(row['time'], unit)}. {noun}: {_number(row, 'observed')}"
    if row.get("estimate") is None or row["conf_high"] < row["observed"] + 1:
        return f"{text}, against {_number(row, 'expected')} expected."
    return (
        f"{text} so far, against {_number(row, 'expected')} expected by now; "
        f"{_number(row, 'estimate')} once all are reported."
    )


def _time(time: Any, unit: str) -> str:
    return f"{time:%Y-%m}" if unit == "month" and hasattr(time, "year") else str(time)


def _when(time: Any, unit: str) -> str:
    if not hasattr(time, "year"):
        return f"{unit.capitalize()} {time}"
    return str(time) if unit == "day" else f"{unit.capitalize()} of {_time(time, unit)}"


def _figure(history: pl.DataFrame, unit: str, noun: str) -> str:
    converter = import_extra("vl_convert", extra="charts", purpose="a report")
    canvas = Canvas(time=TimeScale.of_unit(unit)).sized(680, 170)
    chart = counts.series(canvas, history.sort("time").tail(steps_drawn(unit)), f"{noun} a {unit}")
    # Without a label for each mark, a chart is a third of the size.
    return str(converter.vegalite_to_svg(chart.configure(aria=False).to_dict()))
