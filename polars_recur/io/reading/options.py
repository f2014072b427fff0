"""What the user has said about a file."""

from dataclasses import dataclass, fields

from polars_recur.errors import RecurError, check_choice, check_whole
from polars_recur.io.zones import check_zone
from polars_recur.options import option

MISSING_CODES = "list any code for a missing value in " + option("missing")


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table`. A default means "work it out from the file"."""

    sheet: str | int | None = None
    header_row: int | None = None
    separator: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    labels: bool = True
    codes: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    time_zone: str | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [".", ",", None])
        check_choice("date_order", self.date_order, ["dmy", "mdy", "ymd", None])
        check_choice("labels", self.labels, [True, False])
        if self.time_zone is not None:
            check_zone(self.time_zone)
        if self.header_row is not None:
            check_whole("header_row", self.header_row, least=1)
        if self.sheet is not None and not isinstance(self.sheet, str):
            check_whole("sheet", self.sheet, least=1)
        if self.separator is not None:
            check_choice("separator", self.separator, "\t !#$%&*,/:;@^|~")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise RecurError(
                    option("encoding") + f" must name one such as cp1251; got {self.encoding!r}"
                ) from None

    def allow_only(self, kind: str, *allowed: str) -> None:
        """Refuse an option that would have no effect on this kind of file."""
        allowed += ("missing", "time_zone")
        for field in fields(self):
            if field.name not in allowed and getattr(self, field.name) != field.default:
                raise RecurError(option(field.name) + f" does not apply to {kind}; leave it out")


def as_text(column: str) -> str:
    """The option that keeps a column as written."""
    return option("text", [column])


def as_codes(column: str) -> str:
    """The option that keeps a column's numbers."""
    return option("codes", [column])


def about_strays(column: str) -> str:
    """What to do about a few cells that are unlike the rest of their column."""
    return "correct those, list them in " + option("missing") + ", or pass " + as_text(column)
