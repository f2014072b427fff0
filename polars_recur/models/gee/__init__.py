"""Generalised estimating equations, weighted as in Ziegler, Kastner and Chang-Claude (2000)."""

from polars_recur.models.gee.fit import GeeFit
from polars_recur.models.gee.setup import gee

__all__ = ["GeeFit", "gee"]
