"""The transition model of Albert (2000), as in section 4 of Borgan et al. (2007)."""

from polars_recur.models.transition.api import transition
from polars_recur.models.transition.result import TransitionFit

__all__ = ["TransitionFit", "transition"]
