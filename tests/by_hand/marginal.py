"""Marginal mean counts by plain loops, and their errors by differences in the units' weights.

A table has `id`, `time` from 1, `y`, `arm`, `z` and `stratum`. Estimators take a weight a row.
"""

from functools import partial

import numpy as np


def _columns(table):
    return (table[name].to_numpy() for name in ("id", "time", "y", "arm", "z", "stratum"))


def _first_rows(subject):
    return np.append(True, subject[1:] != subject[:-1])


def _risk_sets(table, weight):
    _, time, y, _, _, stratum = _columns(table)
    sets = [(t, s, (time == t) & (stratum == s)) for t, s in set(zip(time, stratum, strict=True))]
    return [each for each in sets if weight[each[2]] @ y[each[2]] > 0]


def _row_parts(table, weight, beta):
    """Each row's score and information, for the baseline's level and then β."""
    _, _, y, arm, z, _ = _columns(table)
    x = np.column_stack([arm, z, arm * z])
    centred, expected = np.ones((len(y), 4)), np.zeros(len(y))
    for _, _, rows in _risk_sets(table, weight):
        risk = weight[rows] * np.exp(x[rows] @ beta)
        centred[rows, 1:] = x[rows] - risk @ x[rows] / risk.sum()
        expected[rows] = risk / risk.sum() * (weight[rows] @ y[rows])
    squares = centred[:, :, None] * centred[:, None]
    return centred * (weight * y - expected)[:, None], squares * expected[:, None, None]


def _coefficients(table, weight):
    beta = np.zeros(3)
    for _ in range(6):
        score, information = (each.sum(0) for each in _row_parts(table, weight, beta))
        beta += np.linalg.solve(information[1:, 1:], score[1:])
    return beta


def proportional(table, weight, until, at_risk, beta=None):
    """Of y ~ arm * z with Breslow's ties, for arm 0 and 1."""
    subject, time, y, arm, z, stratum = _columns(table)
    x, means = np.column_stack([arm, z, arm * z]), np.zeros(2)
    beta = _coefficients(table, weight) if beta is None else beta
    for t, s, rows in _risk_sets(table, weight):
        jump = weight[rows] @ y[rows] / (weight[rows] @ np.exp(x[rows] @ beta)) * (t <= until)
        among = time == t if at_risk else _first_rows(subject)
        for a in (0, 1):
            rate = np.exp(beta[0] * a + beta[1] * z + beta[2] * a * z) * (stratum == s)
            means[a] += jump * np.average(rate[among], weights=weight[among])
    return means


def proportional_jackknife_errors(table, unit, weight, until, at_risk):
    """From one Newton step without each unit, for β and the baseline's level."""
    beta, shift, squares = _coefficients(table, weight), 1e-7, np.zeros(4)
    means = partial(proportional, table, until=until, at_risk=at_risk)
    base, entry = means(weight), weight * _first_rows(table["id"].to_numpy())
    by_beta = [(means(weight, beta=beta + shift * row) - base) / shift for row in np.eye(3)]
    slopes, (scores, information) = np.array([base, *by_beta]), _row_parts(table, weight, beta)
    for own in (unit == each for each in set(unit)):
        score, whole = scores[own].sum(0), information.sum(0)
        change = (means(weight * (1 + shift * own)) - base) / shift
        change -= np.linalg.solve(whole, score) @ slopes
        change /= 1 - entry[own].sum() / entry.sum()
        change += np.linalg.solve(whole - information[own].sum(0), score) @ slopes
        squares += ((contrasts(base + shift * change) - contrasts(base)) / shift) ** 2
    return np.sqrt(squares * (1 - 1 / len(set(unit))))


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
