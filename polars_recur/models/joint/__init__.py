"""The joint model of how often events occur and how severe they are (Iosif and Sampson, 2014)."""

from polars_recur.models.joint.api import joint
from polars_recur.models.joint.result import JointFit

__all__ = ["JointFit", "joint"]
