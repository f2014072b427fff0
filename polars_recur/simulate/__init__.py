"""Seeded simulated studies with known true effects."""

from polars_recur.simulate.cohort import COHORT_EFFECTS, cohort

__all__ = ["COHORT_EFFECTS", "cohort"]
