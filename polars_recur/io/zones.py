"""Times with offsets from UTC. A polars column has one zone, and a diary's day is the local day."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo, available_timezones

import polars as pl

from polars_recur.errors import RecurError
from polars_recur.options import option

# Many zones have the same rules. These are tried first, so that the name is a familiar one.
_USUAL = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Australia/Adelaide"),
    *("Pacific/Auckland", "Asia/Kolkata"),
)


def with_offset(wall: pl.Series, offset: pl.Series) -> pl.DataFrame:
    """Times on the wall clock, with the Duration by which that is ahead of UTC."""
    return pl.DataFrame({"wall": wall, "offset": offset}).with_columns(
        instant=(pl.col("wall") - pl.col("offset")).dt.replace_time_zone("UTC")
    )


def localised(columns: Mapping[str, pl.DataFrame], zone: str | None = None) -> dict[str, pl.Series]:
    """Columns from `with_offset` as Datetimes, each on its local day, or else in a given zone.

    They share a zone if one explains all of the offsets. Failing that they are in UTC if that
    moves none to another day, and otherwise as the wall clock showed them, with no zone.
    """
    local = {n: times for n, times in columns.items() if (times["offset"] != timedelta()).any()}
    shared = zone or (_zone_of(pl.concat(local.values()).drop_nulls()) if local else "UTC")
    zones = {name: shared if name in local else zone or "UTC" for name in columns}
    return {
        name: (
            times["instant"].dt.convert_time_zone(to) if (to := zones[name]) else times["wall"]
        ).alias(name)
        for name, times in columns.items()
    }


def check_zone(zone: object) -> None:
    with suppress(pl.exceptions.ComputeError):
        if isinstance(zone, str) and zone:
            pl.Series([0], dtype=pl.Datetime).dt.convert_time_zone(zone)
            return
    raise RecurError(option("time_zone") + f" must name one such as Europe/Oslo; got {zone!r}")


def _zone_of(times: pl.DataFrame) -> str | None:
    for zone in _candidates(times):
        with suppress(pl.exceptions.ComputeError):  # polars has its own list of zones
            shown = times["instant"].dt.convert_time_zone(zone).dt.replace_time_zone(None)
            if (shown == times["wall"]).all():
                return zone
    return "UTC" if (times["instant"].dt.date() == times["wall"].dt.date()).all() else None


def _candidates(times: pl.DataFrame) -> Iterator[str]:
    """The zones that agree with the first and the last time of each offset."""
    instant = pl.col("instant").dt.replace_time_zone(None)
    ends = times.group_by("offset").agg(first=instant.min(), last=instant.max()).rows()
    hours, rest = divmod(ends[0][0], timedelta(hours=1))
    if len(ends) == 1 and not rest:
        yield f"Etc/GMT{-hours:+}"  # The sign of these names is the reverse of an offset's.
    known = available_timezones()
    for name in (*(each for each in _USUAL if each in known), *sorted(known)):
        zone = ZoneInfo(name)
        with suppress(OverflowError):
            if "/" in name and all(
                moment.replace(tzinfo=UTC).astimezone(zone).utcoffset() == offset
                for offset, *moments in ends
                for moment in moments
            ):
                yield name
