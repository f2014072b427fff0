"""Fits side by side: which rows there are, what each says, and the notes below them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from polars_recur.charts.description import Sample
from polars_recur.charts.paper.cells import NOT_ESTIMATED, amount
from polars_recur.charts.paper.columns import Column, aligned
from polars_recur.charts.paper.grid import CELLS_A_FIT, Grid, Row
from polars_recur.options import spelt

_EMPTY = ("",) * CELLS_A_FIT
_DAYS_A_YEAR = 365.25


def lay_out(columns: Sequence[Column], names: Sequence[str], title: str | None) -> Grid:
    header = ["Variable"]
    for column in columns:
        header += [column.measure, f"{column.results.percent} CI", "p-value"]
    rows = [*_estimates(columns), *_totals([column.description.sample for column in columns])]
    notes = _notes(columns, names)
    if any(NOT_ESTIMATED in row.cells for row in rows):
        notes.append("A dash marks what could not be estimated, or was held fixed.")
    return Grid(title, tuple(names), tuple(header), tuple(rows), tuple(notes))


def _estimates(columns: Sequence[Column]) -> Iterator[Row]:
    for entry in aligned(columns):
        cells = {at: columns[at].cells(line) for at, line in entry.lines.items()}
        yield Row(entry.kind, entry.label, _across(cells, len(columns)))


def _across(by_fit: Mapping[int, Sequence[str]], n_fits: int) -> tuple[str, ...]:
    return tuple(cell for at in range(n_fits) for cell in by_fit.get(at, _EMPTY))


def _totals(samples: Sequence[Sample]) -> Iterator[Row]:
    found = [totals_of(sample) for sample in samples]
    times = dict.fromkeys(name for own in found for name in own if name.startswith("Person"))
    for name in ["Events", *times, "Observations", "Subjects", "Clusters"]:
        by_fit = {at: (amount(own[name]), "", "") for at, own in enumerate(found) if name in own}
        if by_fit:
            yield Row("total", name, _across(by_fit, len(samples)))


def totals_of(sample: Sample) -> dict[str, float]:
    """Those that the fit has, by heading. Long follow-up in days is given in years."""
    time, unit = sample.person_time, sample.time_unit
    if time is not None and unit == "day" and time >= 100 * _DAYS_A_YEAR:
        time, unit = time / _DAYS_A_YEAR, "year"
    totals = {
        "Events": sample.n_events,
        f"Person-{unit}s" if unit else "Person-time": time,
        "Observations": sample.n_rows if time is None else None,
        "Subjects": sample.n_subjects,
        "Clusters": sample.n_clusters if sample.cluster else None,
    }
    return {name: value for name, value in totals.items() if value is not None}


def _notes(columns: Sequence[Column], names: Sequence[str]) -> list[str]:
    """What holds for every fit is said once."""
    said = [list(column.notes()) for column in columns]
    shared = [sentence for sentence in said[0] if all(sentence in own for own in said)]
    notes = [" ".join([*shared, "CI, confidence interval."])]
    for name, own in zip(names, said, strict=False):
        if rest := [sentence for sentence in own if sentence not in shared]:
            notes.append(f"{name}: {' '.join(rest)}")
    cautioned = defaultdict[str, list[str]](list)
    for at, column in enumerate(columns):
        for caution in column.results.cautions:
            cautioned[spelt(caution).removesuffix(".")] += names[at : at + 1]
    for caution, whose in cautioned.items():
        which = f" ({', '.join(whose)})" if len(whose) < len(names) else ""
        notes.append(f"Caution{which}: {caution}.")
    return notes
