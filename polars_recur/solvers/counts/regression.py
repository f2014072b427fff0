"""A quasi-Poisson regression of every series on one design (Farrington et al., 1996).

    log E[y(t)] = log exposure(t) + x(t)·β,    Var y(t) = φ E[y(t)]

Each group of β has a normal prior, whose variance is learnt from the series by EM, so a sparse
series falls back to a level. A Newton step for all the series is two matrix products.
"""

import numpy as np

from polars_recur.solvers.arrays import Floats

_PRIOR_SD = {
    "level": 1e3,
    "trend": 0.2,  # a year
    "year": 0.7,
    "half year": 0.35,
    "weekday": 0.7,
    "holiday": 1.5,
    "after a holiday": 0.3,
}
A_YEAR = 0.98  # so that 52 weeks are one
# With less history, a term could not be told from an outbreak.
_YEARS_NEEDED = {"trend": A_YEAR, "year": A_YEAR, "half year": A_YEAR, "weekday": 27 / 365}
_LONGEST_MOVE = 3.0  # of the linear predictor in one Newton step


class SharedRegression:
    """The first `n_past` steps are fitted, and the rest are forecast."""

    def __init__(self, terms: dict[str, Floats], n_past: int, years_seen: Floats) -> None:
        names = np.repeat(list(terms), [columns.shape[1] for columns in terms.values()])
        self._x, self._n_past = np.hstack(list(terms.values())), n_past
        self._pairs = (self._x[:, :, None] * self._x[:, None, :]).reshape(len(self._x), -1)
        same = names[:, None] == names
        self._group_mean = same / same.sum(axis=0)
        self._learnt = ~np.isin(names, ["level", "holiday"])
        shut = years_seen[:, None] < np.array([_YEARS_NEEDED.get(name, 0) for name in names])
        self._prior = np.where(shut, 1e-14, np.array([_PRIOR_SD[name] for name in names]) ** 2)
        self._beta = np.zeros(self._prior.shape)  # [series, columns]
        self.rate: Floats = np.zeros(0)  # [steps, series]
        self._inverse = np.zeros(0)  # [series, columns, columns]: β's covariance over φ

    def fit(self, y: Floats, exposure: Floats, dispersion: Floats, n_newton: int) -> None:
        """Go on from the last fit. A step that is left out has no count and no exposure."""
        x, pairs = self._x[: self._n_past], self._pairs[: self._n_past]
        n_columns = x.shape[1]
        totals = y.T @ x
        totals[:, 0] += 0.5  # so that a series of zeros has a level
        if self._inverse.size:
            posterior = self._beta**2 + dispersion[:, None] * self._inverse.diagonal(0, 1, 2)
            self._prior = np.where(self._learnt, posterior @ self._group_mean, self._prior)
        else:
            self._beta[:, 0] = np.log(totals[:, 0] / np.maximum(exposure.sum(axis=0), 1e-9))
            self.rate = np.broadcast_to(np.exp(self._beta[:, 0]), (len(self._x), y.shape[1]))
        penalty, reach = dispersion[:, None] / self._prior, np.abs(x).max(axis=0)
        for _ in range(n_newton):
            hessian = (self.rate[: self._n_past] * exposure).T @ pairs
            score = totals - hessian[:, :n_columns] - penalty * self._beta
            hessian[:, :: n_columns + 1] += penalty
            hessian = hessian.reshape(-1, n_columns, n_columns)
            move = np.linalg.solve(hessian, score[:, :, None])[:, :, 0]
            self._beta += move / np.maximum(np.abs(move) @ reach / _LONGEST_MOVE, 1)[:, None]
            self.rate = np.exp(self._x @ self._beta.T)
        self._inverse = np.asarray(np.linalg.inv(hessian), np.float64)

    def leverage(self) -> Floats:
        """The variance of each log rate, over φ."""
        return np.asarray(self._pairs @ self._inverse.reshape(len(self._beta), -1).T)
