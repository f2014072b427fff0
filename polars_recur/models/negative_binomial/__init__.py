"""Negative binomial regression for recurrent events, with person-time (Lawless, 1987)."""

from polars_recur.models.negative_binomial.api import negative_binomial
from polars_recur.models.negative_binomial.result import NegativeBinomialFit

__all__ = ["NegativeBinomialFit", "negative_binomial"]
