"""The tables from which some parameter of the joint model cannot be estimated at all."""

from polars_recur.errors import FitError
from polars_recur.models.joint.events import EventTable


def check_estimable(events: EventTable) -> None:
    totals, times, columns = events.totals, events.times, events.columns
    if totals.filled.any(0).sum() == 1:
        time = times[int(totals.filled.any(0).argmax())]
        raise FitError(
            f"all events are at one occasion (`{columns.time}` {time}"
            "), so `rho_star`, the correlation between occasions, cannot be estimated; split "
            "follow-up into two or more occasions"
        )
    if max(totals.sizes) == 1:
        raise FitError(
            "no subject has two events in one occasion, so `rho`, the correlation within an "
            "occasion, cannot be estimated; give each event its own row, or use longer occasions"
        )
    if max(totals.spans) == 1:
        raise FitError(
            "each subject has events at one occasion only, so `rho_star`, the correlation between "
            f"occasions, cannot be estimated; check that `{columns.id_name}` follows a subject "
            "over time"
        )
    if not totals.within:
        raise FitError(
            f"`{columns.severity}` never differs between a subject's events at one occasion, so "
            "`rho` is 1 and the likelihood has no maximum; give each event its own severity, and "
            "check for repeated rows"
        )
    if totals.filled.max() == 1:
        raise FitError(
            "no group has two subjects with events at one occasion, so differences between "
            "subjects cannot be told from the means; merge groups or use longer occasions"
        )
