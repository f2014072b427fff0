"""Where the intervals of a lorelogram between subjects cover less than they should."""

from polars_recur.errors import plural
from polars_recur.options import option
from polars_recur.solvers.exposure.association import Regions

_ENOUGH_UNITS = 50


def of_units(n_units: int) -> list[str]:
    if n_units >= _ENOUGH_UNITS:
        return []
    return [
        f"the intervals rest on {plural(n_units, 'independent group')}; with under "
        f"{_ENOUGH_UNITS} they are a little too narrow"
    ]


def of_regions(regions: Regions) -> list[str]:
    if not regions.are_narrow:
        return []
    return [
        "the map is only a few radii wide, so its regions are not quite independent and the "
        "intervals are a little too narrow; a smaller " + option("radius") + " avoids that"
    ]
