"""The families and links that a user can name, and what each reads and reports."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import polars as pl

from polars_recur import values
from polars_recur.errors import DataError, RecurError, check_choice, listing
from polars_recur.options import option
from polars_recur.solvers import glm, links

FamilyName = Literal["binomial", "poisson", "gaussian"]
LinkName = Literal["logit", "log", "identity", "cloglog", "probit"]


@dataclass(frozen=True)
class Link:
    family: FamilyName
    name: LinkName
    solver: glm.Family
    axis: str  # what a coefficient is
    ratio: str | None = None  # what its exponential is, if the summary shows that

    @staticmethod
    def of(family: FamilyName, name: LinkName | None) -> "Link":
        check_choice("family", family, get_args(FamilyName))
        own = {link.name: link for link in _LINKS if link.family == family}
        if name is None:
            return next(iter(own.values()))
        check_choice("link", name, get_args(LinkName))
        if name not in own:
            raise RecurError(
                option("link", name) + " is for " + option("family", "binomial") + f"; the links "
                f"of a {family} fit are {listing(own)}"
            )
        return own[name]

    @property
    def read_outcome(self) -> Callable[[pl.Series], pl.Series]:
        return {"binomial": _events, "poisson": _counts, "gaussian": values.numeric}[self.family]

    def __str__(self) -> str:
        return f"{self.family} with the {self.name} link"


_LINKS = (  # a family's first is its default
    Link("binomial", "logit", glm.Binomial(), "Log odds ratio", "odds_ratio"),
    Link("binomial", "log", links.LogBinomial(), "Log risk ratio", "risk_ratio"),
    Link("binomial", "identity", links.IdentityBinomial(), "Risk difference"),
    Link("binomial", "cloglog", links.CloglogBinomial(), "Log hazard ratio"),
    Link("binomial", "probit", links.ProbitBinomial(), "Difference in probits"),
    Link("poisson", "log", glm.Poisson(), "Log rate ratio", "rate_ratio"),
    Link("poisson", "identity", links.IdentityPoisson(), "Rate difference"),
    Link("gaussian", "identity", glm.Gaussian(), "Difference"),
    Link("gaussian", "log", links.LogGaussian(), "Log ratio of means"),
)


def _events(column: pl.Series) -> pl.Series:
    try:
        return values.binary(column)
    except DataError:
        if not column.dtype.is_numeric():
            raise
    numbers = values.numeric(column).drop_nulls()
    others = numbers.filter((numbers != 0) & (numbers != 1)).unique().sort()
    are_counts = ((others > 0) & (others % 1 == 0)).all()
    kind, family = ("counts", "poisson") if are_counts else ("measurements", "gaussian")
    raise DataError(
        f"`{column.name}` must hold {values.BINARY_RULE}, but has {listing(others.head(100))}; for "
        f"{kind} pass " + option("family", family) + ", or else recode those values, to null where "
        "they mean not observed"
    )


def _counts(column: pl.Series) -> pl.Series:
    counts = values.numeric(column)
    if (counts < 0).any():
        raise DataError(
            f"a Poisson outcome cannot be negative, but `{column.name}` has {counts.min()!s}; set "
            "it to null if it is a code for missing"
        )
    return counts
