"""Who goes unobserved, and weights that make up for it."""

from polars_recur.models.dropout.api import ipw, weighting
from polars_recur.models.dropout.patterns import missing_patterns
from polars_recur.models.dropout.result import Weighting

__all__ = ["Weighting", "ipw", "missing_patterns", "weighting"]
