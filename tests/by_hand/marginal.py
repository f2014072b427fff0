"""Marginal mean counts by plain loops, and their errors by differences in the units' weights.

A table has `id`, `time` from 1, `y`, `arm`, `z` and `stratum`. Estimators take a weight a row.
"""

import numpy as np


def _columns(table):
    return (table[name].to_numpy() for name in ("id", "time", "y", "arm", "z", "stratum"))


def _first_rows(subject):
    return np.append(True, subject[1:] != subject[:-1])


def proportional(table, weight, until, at_risk):
    """Of y ~ arm * z with Breslow's ties, for arm 0 and 1."""
    subject, time, y, arm, z, stratum = _columns(table)
    x = np.column_stack([arm, z, arm * z])
    sets = [(t, s, (time == t) & (stratum == s)) for t, s in set(zip(time, stratum, strict=True))]
    sets = [each for each in sets if weight[each[2]] @ y[each[2]] > 0]
    beta = np.zeros(3)
    for _ in range(6):
        score, information = np.zeros(3), np.zeros((3, 3))
        for _, _, rows in sets:
            risk = weight[rows] * np.exp(x[rows] @ beta)
            centred, events = x[rows] - risk @ x[rows] / risk.sum(), weight[rows] * y[rows]
            score += events @ centred
            information += events.sum() * (centred.T * risk) @ centred / risk.sum()
        beta += np.linalg.solve(information, score)
    means = np.zeros(2)
    for t, s, rows in sets:
        jump = weight[rows] @ y[rows] / (weight[rows] @ np.exp(x[rows] @ beta)) * (t <= until)
        among = time == t if at_risk else _first_rows(subject)
        for a in (0, 1):
            rate = np.exp(beta[0] * a + beta[1] * z + beta[2] * a * z) * (stratum == s)
            means[a] += jump * np.average(rate[among], weights=weight[among])
    return means


def additive(table, weight, until, at_risk):
    """Of y ~ arm + z, for arm 0 and 1."""
    subject, time, y, arm, z, _ = _columns(table)
    x, means = np.column_stack([np.ones(len(y)), arm, z]), np.zeros(2)
    for t in range(1, until + 1):
        rows = time == t
        beta = np.linalg.solve((x[rows].T * weight[rows]) @ x[rows], (weight * y)[rows] @ x[rows])
        among = rows if at_risk else _first_rows(subject)
        means += beta[0] + beta[1] * np.arange(2)
        means += beta[2] * np.average(z[among], weights=weight[among])
    return means


def contrasts(means):
    return np.array([*means, means[1] - means[0], means[1] / means[0]])


def robust_errors(estimate, unit, weight):
    """The infinitesimal jackknife."""
    base, shift = contrasts(estimate(weight)), 1e-6
    changes = [
        contrasts(estimate(weight * (1 + shift * (unit == each)))) - base for each in set(unit)
    ]
    return np.sqrt(np.square(changes).sum(0)) / shift


def jackknife_errors(estimate, unit, weight):
    """From a refit without each unit. A ratio's is made on the log scale."""
    base, units = contrasts(estimate(weight)), set(unit)
    changes = np.array([contrasts(estimate(weight * (unit != each))) - base for each in units])
    changes[:, 3] = base[3] * np.log1p(changes[:, 3] / base[3])
    return np.sqrt(np.square(changes).sum(0) * (len(units) - 1) / len(units))
