"""Dependence between subjects, before any model."""

from polars_recur.models.contagion.api import lorelogram_between
from polars_recur.models.contagion.plots import plot_lorelogram_between

__all__ = ["lorelogram_between", "plot_lorelogram_between"]
