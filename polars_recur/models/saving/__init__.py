"""Fits in files, without their rows. docs/saved_fits.md has the format.

A loaded fit is of the same class as the original. It has the attributes that its class lists in
`_saved`, and the results of its `@kept` methods. What follows from those works unchanged, and the
rest is marked `@needs_rows`.
"""

from polars_recur.models.saving.members import LackingRowsError, any_level, kept, needs_rows
from polars_recur.models.saving.savable import Savable, load

__all__ = ["LackingRowsError", "Savable", "any_level", "kept", "load", "needs_rows"]
