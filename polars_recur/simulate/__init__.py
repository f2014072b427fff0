"""Seeded simulated studies with known true effects."""

from polars_recur.simulate.cohort import COHORT_EFFECTS, cohort
from polars_recur.simulate.households import households
from polars_recur.simulate.screening import screening
from polars_recur.simulate.severities import severities
from polars_recur.simulate.surveillance import surveillance
from polars_recur.simulate.transitions import transitions
from polars_recur.simulate.trial import trial

__all__ = [
    "COHORT_EFFECTS",
    "cohort",
    "households",
    "screening",
    "severities",
    "surveillance",
    "transitions",
    "trial",
]
