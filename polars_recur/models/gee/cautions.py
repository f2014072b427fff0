"""Find the columns of a fit that a panel's verbs made from the past of its outcome.

A working correlation ties each residual to the subject's later rows. If those rows respond to it,
the equations no longer have mean zero (Pepe and Anderson, 1994).
"""

from collections.abc import Collection

from polars_recur.engine.recipe import ROWS, Recipe
from polars_recur.errors import listing
from polars_recur.verbs.lineage import lineage


def feedback_cautions(recipe: Recipe, outcome: Collection[str], used: Collection[str]) -> list[str]:
    """`used` are the covariates and whatever else chooses or shifts the rows."""
    echoes = lineage(recipe).from_past_of(outcome, [*used, ROWS])
    if not echoes:
        return []
    return [
        f"{listing(echoes)} depends on earlier outcomes, which biases the estimates under a "
        'working correlation; use corr="independence", whose robust errors stay valid'
    ]
