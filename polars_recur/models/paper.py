"""`pr.table` and `pr.forest`: fits side by side, for a paper."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart, labels_of
from polars_recur.charts.paper import latex, text, web, word
from polars_recur.charts.paper.columns import Column, Style
from polars_recur.charts.paper.grid import Grid
from polars_recur.charts.paper.layout import lay_out
from polars_recur.charts.words import Words
from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_whole, listing
from polars_recur.io.writing import write_whole
from polars_recur.labels import GivenLabels, Labels
from polars_recur.models.fit import Fit, results_of
from polars_recur.options import option

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

Fits: TypeAlias = Fit | Sequence[Fit] | Mapping[str, Fit]

MOST_FITS = 20
FORMATS: dict[str, Callable[[Grid], str | bytes]] = {
    ".html": web.page,
    ".tex": latex.latex,
    ".md": text.markdown,
    ".csv": text.csv,
    ".docx": word.document,
    ".txt": lambda grid: text.plain(grid) + "\n",
}


class PaperTable:
    """A table for a paper, from `pr.table`. Print it, show it in a notebook, or `save` it.

    Examples
    --------
    >>> table = pr.table(pr.Panel(pr.simulate.trial()).gee("y ~ treated"))
    >>> table.notes[0]
    'Generalised estimating equations. Outcome: y. ...'
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @property
    def notes(self) -> list[str]:
        """The footnotes: the method, and any cautions."""
        return list(self._grid.notes)

    def frame(self) -> pl.DataFrame:
        """The table's cells as text, without its notes.

        Returns
        -------
        DataFrame
            `Variable`, and for each fit its estimates, confidence intervals and p-values.

        Examples
        --------
        >>> pr.table(pr.Panel(pr.simulate.trial()).gee("y ~ treated")).frame().columns
        ['Variable', 'Odds ratio', '95% CI', 'p-value']
        """
        return self._grid.frame()

    def great_table(self) -> Any:
        """The table as a Great Tables object, for further styling.

        Returns
        -------
        great_tables.GT
            Its columns are `c0`, `c1` and so on.

        Examples
        --------
        >>> table = pr.table(pr.Panel(pr.simulate.trial()).gee("y ~ treated"))
        >>> striped = table.great_table().opt_row_striping()
        """
        return web.great_table(self._grid)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the table with its notes, in the format that the file's name says.

        Parameters
        ----------
        path
            A name that ends in `.html`, `.tex`, `.md`, `.csv`, `.docx` or `.txt`. HTML and Word
            need the extra `tables`.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> pr.table(pr.Panel(pr.simulate.trial()).gee("y ~ treated")).save("table2.docx").name
        'table2.docx'
        """
        target = Path(path).expanduser()
        made = format_of(target)(self._grid)
        content = made.encode() if isinstance(made, str) else made
        try:
            write_whole(target, lambda unfinished: unfinished.write_bytes(content))
        except OSError as error:
            raise RecurError(f"{error}; check its folder and the free space") from error
        return target

    def __repr__(self) -> str:
        return text.plain(self._grid)

    def _repr_html_(self) -> str | None:
        try:
            return web.fragment(self._grid)
        except (RecurError, ImportError):  # without the extra, a notebook shows the text
            return None


def format_of(path: Path) -> Callable[[Grid], str | bytes]:
    if (suffix := path.suffix.lower()) not in FORMATS:
        raise RecurError(
            f"a table is saved as {listing(FORMATS, most=9)}, but `{path.name}` is none of those; "
            "rename it"
        )
    return FORMATS[suffix]


@documented
def table(
    fits: Fits,
    *,
    labels: GivenLabels | None = None,
    title: str | None = None,
    se: str | None = None,
    level: float = 0.95,
    digits: int | None = None,
    intercept: bool | None = None,
) -> PaperTable:
    """A table for a paper: one fit, or several side by side.

    It has ratios where the model has them, each variable's levels under it with the reference, the
    totals, and notes on the method and on any cautions.

    Parameters
    ----------
    fits
        A fit, a list of fits, or fits by the names of their columns.
    labels
        For a column or a term: its label, the labels of its values, or both, as in
        `{"age": "Age, years", "arm": ("Treatment", {0: "Placebo", 1: "Drug"})}`. These replace
        the labels of a Stata, SPSS or SAS file that `read_table` read.
    title
        The caption.
    digits
        The number of decimals. By default two, or as many as tell the limits apart.
    intercept
        Whether to show it. By default it is left out beside ratios.

    Returns
    -------
    PaperTable
        It shows in a notebook, and has `frame()` and `save(path)`.

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.trial())
    >>> fits = {"Crude": panel.gee("y ~ treated"), "Adjusted": panel.gee("y ~ treated + time")}
    >>> table = pr.table(fits, labels={"treated": ("Arm", {0: "Placebo", 1: "Drug"})})
    >>> table.frame()["Variable"].head(4).to_list()
    ['Arm', 'Placebo', 'Drug', 'time']
    """
    if digits is not None:
        check_whole("digits", digits, least=0)
    if not isinstance(title, str | None):
        raise RecurError(option("title") + f" must be text; got {title!r}")
    style = Style(Labels.of(labels), digits and min(digits, 17), intercept)
    return PaperTable(lay_out(*_columns(fits, se, level, style), title))


@chart(like=table)
def forest(
    fits: Fits, *, se: str | None = None, level: float = 0.95, **look: Unpack[Look]
) -> Chart:
    """A forest plot of one fit or several, with the rows and the numbers of `pr.table`.

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.trial())
    >>> fits = {"Crude": panel.gee("y ~ treated"), "Adjusted": panel.gee("y ~ treated + time")}
    >>> chart = pr.forest(fits, title="Odds of illness")
    """
    from polars_recur.charts import forest
    from polars_recur.charts.canvas import Canvas

    columns, names = _columns(fits, se, level, Style(labels_of(look)))
    failed = (
        name or "The fit" for name, fit in _named(fits) if not getattr(fit, "converged", True)
    )
    canvas = Canvas(look, Words(labels_of(look)))
    return forest.forest(
        canvas.cautioning(*(f"{n} did not converge." for n in failed)), columns, names
    )


def _columns(
    fits: Fits, se: str | None, level: float, style: Style
) -> tuple[list[Column], list[str]]:
    named = _named(fits)
    columns = [Column(results_of(fit, se, level), style) for _, fit in named]
    return columns, [name for name, _ in named if name is not None]


def _named(fits: Any) -> list[tuple[str | None, Fit]]:
    named: list[tuple[str | None, Any]] = [(None, fits)]
    if isinstance(fits, Mapping):
        named = [(str(name), fit) for name, fit in fits.items()]
    elif isinstance(fits, list | tuple):
        named = [(f"Model {n}" if len(fits) > 1 else None, fit) for n, fit in enumerate(fits, 1)]
    for _, fit in named:
        if not isinstance(fit, Fit):
            raise RecurError(
                "give a fit, a list of fits, or fits by name, such as those that `gee` returns; "
                f"got a {type(fit).__name__}"
            )
    if not 0 < len(named) <= MOST_FITS or len(dict(named)) < len(named):
        raise RecurError(f"give 1 to {MOST_FITS} fits, with different names; got {len(named)}")
    return named
