"""Descriptives of a table: each is a frame, and a chart under its `plot`."""

from polars_recur.models.describe.association import lorelogram
from polars_recur.models.describe.horizon import compare_groups, while_alive
from polars_recur.models.describe.mean_count import mean_count
from polars_recur.models.describe.panel_plots import PanelPlots
from polars_recur.models.describe.plots import RatePlots
from polars_recur.models.describe.rates import rates
from polars_recur.models.describe.shares import incidence, prevalence
from polars_recur.models.describe.subjects import observation_pattern, timelines

__all__ = [
    "PanelPlots",
    "RatePlots",
    "compare_groups",
    "incidence",
    "lorelogram",
    "mean_count",
    "observation_pattern",
    "prevalence",
    "rates",
    "timelines",
    "while_alive",
]
