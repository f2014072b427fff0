"""Find the columns of a fit that a panel's steps made from the past of its outcome.

A working correlation ties each residual to the subject's later rows. If those rows respond to it,
the equations no longer have mean zero (Pepe and Anderson, 1994).
"""

from collections.abc import Collection, Iterator, Sequence

from polars_recur.design.recipe import Step
from polars_recur.design.steps import Count, Episodes, Filter, Lag, Rate, Since, WithColumns
from polars_recur.errors import listing

_ROWS = "filter(...)"


def feedback_cautions(
    steps: Sequence[Step], outcome: Collection[str], used: Collection[str]
) -> list[str]:
    """`used` are the covariates and whatever else chooses or shifts the rows."""
    sources: dict[str, set[str]] = {}  # the columns behind each made column, itself included
    pasts: dict[str, set[str]] = {}  # those of them whose earlier values it holds
    for step in steps:
        for name, read, looks_back in _made(step):
            behind = set(read).union(*(sources.get(each, ()) for each in read))
            inherited = set[str]().union(*(pasts.get(each, ()) for each in read))
            sources[name], pasts[name] = behind | {name}, behind if looks_back else inherited
    origins = set(outcome).union(*(sources.get(name, ()) for name in outcome))
    echoes = [name for name in dict.fromkeys([*used, _ROWS]) if origins & pasts.get(name, set())]
    if not echoes:
        return []
    return [
        f"{listing(echoes)} depends on earlier outcomes, which biases the estimates under a "
        'working correlation; use corr="independence", whose robust errors stay valid'
    ]


def _made(step: Step) -> Iterator[tuple[str, Collection[str], bool]]:
    """Each column that a step makes, those that it reads, and whether it reads their past."""
    if isinstance(step, Lag | Rate | Count | Since):
        yield step.name, [step.col], True
    elif isinstance(step, Episodes):
        for suffix in ("onset", "at_risk", "episode"):
            yield f"{step.name}_{suffix}", [step.col], True
    elif isinstance(step, Filter):
        yield _ROWS, [_ROWS, *(step.reads() or ())], False
    elif isinstance(step, WithColumns):
        for expression in step.expressions:
            if name := expression.meta.output_name(raise_if_undetermined=False):
                yield name, expression.meta.root_names(), False
