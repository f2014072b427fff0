"""What the parameters are called."""

from dataclasses import dataclass

import polars as pl

from polars_recur.models.transition.prepare import Prepared


@dataclass(frozen=True, eq=False)
class ParameterNames:
    labels: pl.DataFrame  # `model` and `term`
    names: list[str]  # distinct: an event term as it is, and others as in `miss/age`
    groups: dict[str, list[str]]

    @staticmethod
    def of(prepared: Prepared, fixed: dict[str, float]) -> "ParameterNames":
        options, moves = prepared.options, prepared.problem.layout.etas
        pairs = [("event", term) for term in prepared.event.names + options.lags]
        groups = prepared.event.groups
        for move in moves:
            pairs += [(move, term) for term in [*prepared.missing.names, options.outcome]]
            for term, columns in prepared.missing.groups.items():
                groups[name_of(move, term)] = [name_of(move, column) for column in columns]
        groups[options.outcome] = [name_of(m, options.outcome) for m in moves if m not in fixed]
        labels = pl.DataFrame(pairs, ["model", "term"], orient="row")
        return ParameterNames(labels, [name_of(*pair) for pair in pairs], groups)


def name_of(model: str, term: str) -> str:
    return term if model == "event" else f"{model}/{term}"
