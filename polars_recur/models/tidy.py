"""The columns that every table of estimates has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict

import numpy as np
import polars as pl

from polars_recur.errors import RecurError, suggestion
from polars_recur.options import option
from polars_recur.solvers import inference
from polars_recur.solvers.arrays import Floats


def check_level(level: float) -> None:
    if not isinstance(level, float) or not 0 < level < 1:
        raise RecurError(
            option("level") + f" must lie between 0 and 1, such as 0.95; got {level!r}"
        )


def estimates(
    estimate: Floats, variance: Floats, level: float = 0.95, df: float = np.inf
) -> pl.DataFrame:
    """The numeric columns of a tidy table, by t on `df`. What cannot be estimated is null."""
    check_level(level)
    error = inference.standard_error(variance)
    margin = inference.half_width(level, df) * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "statistic": estimate / error,
        "p_value": inference.two_sided_p(estimate / error, df),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
    }
    return pl.DataFrame([pl.Series(*column, nan_to_null=True) for column in columns.items()])


def tidy_table(
    terms: Sequence[str],
    estimate: Floats,
    variance: Floats,
    level: float = 0.95,
    df: float = np.inf,
) -> pl.DataFrame:
    term = pl.Series("term", terms, dtype=pl.String)
    return estimates(estimate, variance, level, df).insert_column(0, term)


def chi_squared_table(test: inference.Wald) -> pl.DataFrame:
    """One row of `statistic`, `df` and `p_value`. What cannot be tested is null."""
    return pl.DataFrame([asdict(test)]).fill_nan(None)


def of_terms(
    table: pl.DataFrame, terms: str | Sequence[str] | None, groups: Mapping[str, Sequence[str]]
) -> pl.DataFrame:
    """The rows of these terms, or all. A categorical term stands for each of its levels."""
    if terms is None:
        return table
    asked = [terms] if isinstance(terms, str) else terms
    names = [name for term in asked for name in groups.get(term, [term])]
    check_terms(names, table["term"].unique(maintain_order=True).to_list(), groups)
    return table.filter(pl.col("term").is_in(names))


def check_terms(asked: Iterable[str], names: Sequence[str], groups: Iterable[str]) -> None:
    for name in asked:
        if name not in names:
            raise RecurError(f"the fit has no term `{name}`; {suggestion(name, [*names, *groups])}")
