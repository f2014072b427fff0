"""The `exposure` verb: other subjects' earlier events, by group, distance or contact."""

from polars_recur.verbs.exposure.verb import Exposure, exposure

__all__ = ["Exposure", "exposure"]
