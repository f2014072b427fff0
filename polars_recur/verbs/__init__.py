"""A file for each verb: its function, its step in a recipe, its expression and its stand-ins."""

from polars_recur.verbs.carry import Resumable
from polars_recur.verbs.count import Count
from polars_recur.verbs.episodes import Episodes
from polars_recur.verbs.exposure import Exposure
from polars_recur.verbs.lag import Lag
from polars_recur.verbs.rate import Rate
from polars_recur.verbs.since import Since

# The verbs that a monitor can store, by the name that it stores.
RESUMABLE: dict[str, type[Resumable]] = {
    verb.keyword: verb for verb in (Lag, Rate, Count, Since, Episodes, Exposure)
}
