"""Errors by unit, from one regression on all days with every matrix written out."""

import numpy as np
import polars as pl
from scipy.special import expit

from tests.by_hand import daily


def sited(n_sites, n=48, n_days=6, **options):
    """A diary whose sites differ in size, and hold subjects that are not neighbours."""
    table = daily.diary(n, n_days, **options)
    return table.with_columns(site=(pl.col("id") * 7 % n) ** 2 * n_sites // n**2)


def leave_one_out(table, statistic, unit="site"):
    """The jackknife variance of a statistic, about its value on the whole table."""
    whole, units = statistic(table), table[unit].unique()
    changes = np.array([whole - statistic(table.filter(pl.col(unit) != each)) for each in units])
    return (changes**2).sum(0) * (len(units) - 1) / len(units)


def indicators(column):
    return (column.to_numpy()[:, None] == column.unique().sort().to_numpy()).astype(float)


def by_day(table, names):
    """The columns of an intercept and of these covariates for each day, with the day slowest."""
    x = np.column_stack([np.ones(len(table)), *(table[name] for name in names)])
    return (indicators(table["time"])[:, :, None] * x[:, None]).reshape(len(table), -1)


def influences(x, table, *, logistic, unit="site"):
    """The estimate, the residuals, and by kind of error each unit's influence [units, columns]."""
    y, w, beta = table["y"].to_numpy(), table["w"].to_numpy(), np.zeros(x.shape[1])
    for _ in range(12):
        chance = expit(x @ beta) if logistic else x @ beta
        slope = chance * (1 - chance) if logistic else np.ones(len(y))
        bread = (x.T * w * slope) @ x
        beta = beta + np.linalg.solve(bread, x.T @ (w * (y - chance)))
    members = indicators(table[unit]).T
    scores = (members * w * (y - chance)) @ x
    deleted = [
        np.linalg.solve(bread - (x.T * w * slope * own) @ x, score)
        for own, score in zip(members, scores, strict=True)
    ]
    factor = np.sqrt((len(members) - 1) / len(members))
    kinds = {"robust": scores @ np.linalg.inv(bread), "jackknife": factor * np.array(deleted)}
    return beta, y - chance, kinds
