"""Descriptives of a panel: each is a frame, and a chart under `panel.plot`."""

from polars_recur.models.describe.association import lorelogram
from polars_recur.models.describe.counts import mean_count, rates
from polars_recur.models.describe.plots import PanelPlots
from polars_recur.models.describe.shares import incidence, prevalence
from polars_recur.models.describe.subjects import observation_pattern, timelines

__all__ = [
    "PanelPlots",
    "incidence",
    "lorelogram",
    "mean_count",
    "observation_pattern",
    "prevalence",
    "rates",
    "timelines",
]
