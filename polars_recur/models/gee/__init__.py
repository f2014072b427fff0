"""Generalised estimating equations, weighted as in Ziegler, Kastner and Chang-Claude (2000)."""

from polars_recur.models.gee.api import gee
from polars_recur.models.gee.result import GeeFit

__all__ = ["GeeFit", "gee"]
