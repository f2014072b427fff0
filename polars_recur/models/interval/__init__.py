"""The pooled logistic model for interval-censored events of Daneshi and Kim (2021)."""

from polars_recur.models.interval.api import interval_logistic
from polars_recur.models.interval.result import IntervalFit

__all__ = ["IntervalFit", "interval_logistic"]
