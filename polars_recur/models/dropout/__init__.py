"""Who goes unobserved, and weights that make up for it."""

from polars_recur.models.dropout.patterns import missing_patterns
from polars_recur.models.dropout.step import ipw
from polars_recur.models.dropout.weighting import Weighting, weighting

__all__ = ["Weighting", "ipw", "missing_patterns", "weighting"]
