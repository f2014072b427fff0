"""The proportional rates model: Andersen–Gill, LWYY, PWP and Ghosh–Lin."""

from polars_recur.models.proportional.api import proportional
from polars_recur.models.proportional.result import ProportionalFit

__all__ = ["ProportionalFit", "proportional"]
