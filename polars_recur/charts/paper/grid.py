"""A table as text, which every format draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import polars as pl

CELLS_A_FIT = 3  # the estimate, its interval and its p-value


@dataclass(frozen=True)
class Row:
    """A `section` heads one equation, and a `level` stands indented under its `term`."""

    kind: Literal["section", "term", "level", "total"]
    label: str
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Grid:
    title: str | None
    names: tuple[str, ...]  # of the fits; none if there is one, and it has no name
    header: tuple[str, ...]  # the first is over the labels
    rows: tuple[Row, ...]
    notes: tuple[str, ...]

    @property
    def first_total(self) -> int:
        return [row.kind for row in self.rows].index("total")

    @property
    def flat_header(self) -> list[str]:
        """For formats in which no heading spans columns."""
        if not self.names:
            return list(self.header)
        stub, *others = self.header
        return [stub, *(f"{self.names[at // CELLS_A_FIT]}: {h}" for at, h in enumerate(others))]

    def flat_rows(self, indent: str = "") -> Iterator[list[str]]:
        for row in self.rows:
            yield [indent * (row.kind == "level") + row.label, *row.cells]

    def frame(self, indent: str = "") -> pl.DataFrame:
        schema = dict.fromkeys(self.flat_header, pl.String)
        return pl.DataFrame(list(self.flat_rows(indent)), schema, orient="row")
