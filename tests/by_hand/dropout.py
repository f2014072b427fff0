"""Dropout weights and weighted GEE by plain loops and full matrices."""

from itertools import combinations

import numpy as np
import polars as pl
from scipy.optimize import minimize_scalar
from scipy.special import expit


def ragged(n_subjects=150, n_times=6, seed=0):
    """Observed rows only, with late entry, gaps and dropout that follows the outcome."""
    rng, rows = np.random.default_rng(seed), []
    for subject in range(n_subjects):
        x, arm, prone = rng.normal(), rng.choice(["a", "b", "c"]), rng.normal()
        for time in range(rng.choice(3, p=[0.6, 0.2, 0.2]), n_times):
            if rng.random() < 0.85:
                y = int(rng.random() < expit(0.5 * x + 1.5 * prone))
                rows.append((subject, time, x, str(arm), y))
                if rng.random() < 0.05 + 0.2 * y:
                    break
    return pl.DataFrame(rows, ["id", "time", "x", "arm", "y"], orient="row")


def subjects(table):
    """Each subject's rows in time order, as dictionaries."""
    return [part.to_dicts() for part in table.sort("id", "time").partition_by("id")]


def logistic(x, y):
    """The coefficients and their covariance."""
    x, y = np.array(x, float), np.array(y, float)
    beta = np.zeros(x.shape[1])
    for _ in range(30):
        p = expit(x @ beta)
        information = x.T @ (x * (p * (1 - p))[:, None])
        beta += np.linalg.solve(information, x.T @ (y - p))
    return beta, np.linalg.inv(information)


def hazard_model(cases):
    """From each subject's (time, covariates, event): hazards by time, scores, and the fit."""
    flat = [case for own in cases for case in own]
    beta, covariance = logistic([x for _, x, _ in flat], [event for *_, event in flat])
    hazards = [{time: expit(np.dot(x, beta)) for time, x, _ in own} for own in cases]
    scores = [
        sum((np.array(x) * (event - h[time]) for time, x, event in own), np.zeros(len(beta)))
        for own, h in zip(cases, hazards, strict=True)
    ]
    return hazards, np.array(scores), (beta, covariance)


def dropout(table, covariates, end):
    """The weights in the order of id and time, each subject's scores, and the fit."""
    people = subjects(table)
    hazards, scores, fit = hazard_model(
        [
            [(row["time"], covariates(row), row is rows[-1]) for row in rows if row["time"] < end]
            for rows in people
        ]
    )
    weights = [
        1 / np.prod([1 - h for time, h in own.items() if time < row["time"]])
        for rows, own in zip(people, hazards, strict=True)
        for row in rows
    ]
    return np.array(weights), scores, fit


def planned_visits(table, weights, end):
    """Each subject's (times, x, y, w) for `y ~ x + I(time**2)`, with w = 0 where not seen."""
    people = []
    for rows in subjects(table.with_columns(w=weights)):
        times = np.arange(rows[0]["time"], end + 1)
        y, w = ([next((r[c] for r in rows if r["time"] == t), 0) for t in times] for c in "yw")
        x = np.column_stack([times**0, rows[0]["x"] * times**0, times**2])
        people.append((times, x, np.array(y), np.array(w)))
    return people


def gee(people, corr, weight_scores=None):
    """A logistic GEE from each subject's (times, x, y, w) over all planned visits."""
    beta, alpha = np.zeros(people[0][1].shape[1]), 0.0
    for _ in range(200):
        scores, breads = terms(people, corr, beta, alpha)
        step = np.linalg.solve(breads.sum(0), scores.sum(0))
        beta = beta + step
        previous, alpha = alpha, _correlation(people, corr, beta)
        if max(np.abs(step).max(), np.abs(alpha - previous).max()) < 1e-8:
            break
    if weight_scores is not None:
        scores = scores - weight_scores @ np.linalg.lstsq(weight_scores, scores)[0]
    inverse = np.linalg.inv(breads.sum(0))
    return beta, inverse @ scores.T @ scores @ inverse.T, alpha


def terms(people, corr, beta, alpha):
    """Each subject's D'V⁻¹W(y − μ) and D'V⁻¹WD."""
    scores, breads = [], []
    for times, x, y, w in people:
        mean, apart = expit(x @ beta), np.abs(times[:, None] - times)
        variance = mean * (1 - mean)
        if np.ndim(alpha):
            correlation = alpha[np.ix_(times, times)]
        else:
            correlation = alpha ** (apart if corr == "ar1" else apart > 0)
        v = np.sqrt(np.outer(variance, variance)) * correlation
        d = x * variance[:, None]
        left = d.T @ np.linalg.inv(v) @ np.diag(w)
        scores.append(left @ (y - mean))
        breads.append(left @ d)
    return np.array(scores), np.array(breads)


def _correlation(people, corr, beta):
    if corr == "independence":
        return 0.0
    pairs, squares, total = [], 0, 0
    for times, x, y, w in people:
        mean = expit(x @ beta)
        r = (y - mean) / np.sqrt(mean * (1 - mean))
        squares, total = squares + w**2 @ r**2, total + w @ w
        pairs += [
            (times[j], times[k] - times[j], w[j] * w[k], r[j] * r[k])
            for j, k in combinations(range(len(y)), 2)
        ]
    first, lag, weight, product = np.array(pairs).T
    product = product * total / squares
    if corr == "exchangeable":
        return np.average(product, weights=weight)
    if corr == "unstructured":
        alpha = np.eye(int((first + lag).max()) + 1)
        for j, k in combinations(range(len(alpha)), 2):
            own = (first == j) & (lag == k - j)
            alpha[j, k] = alpha[k, j] = np.average(product[own], weights=weight[own])
        return alpha
    return minimize_scalar(
        lambda alpha: weight @ (alpha**lag * (alpha**lag - 2 * product)),
        bounds=(0, 1),
        options={"xatol": 1e-10},
    ).x
