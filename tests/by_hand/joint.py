"""The joint model as Iosif and Sampson (2014) write it, with a dense matrix for each subject.

`theta` maps the terms of `tidy()` to values. Rows are `id`, `group`, `time` and `severity`.
"""

import itertools
from collections import defaultdict

import numpy as np
from scipy import stats


def subjects(events):
    """Each subject's group, and its severities at each observed occasion."""
    found = defaultdict(lambda: defaultdict(list))
    for row in events.iter_rows(named=True):
        cluster = found[row["id"], row["group"]][row["time"]]
        if row["severity"] is not None:
            cluster.append(row["severity"])
    return [(group, clusters) for (_, group), clusters in found.items()]


def covariance(times, theta):
    """Equation (3), for events at these times."""
    matrix = np.where(np.equal.outer(times, times), theta["rho"], theta["rho_star"])
    np.fill_diagonal(matrix, 1)
    return theta["sigma2"] * matrix


def rate(theta, group, time):
    return np.exp(theta["delta"] + theta["gamma"] * theta[f"mu[{group},{time}]"])


def log_chance(count, mean, theta):
    if not theta.get("dispersion"):
        return stats.poisson.logpmf(count, mean)
    size = 1 / theta["dispersion"]
    return stats.nbinom.logpmf(count, size, size / (size + np.asarray(mean)))


def logliks(people, theta):
    """Each subject's log-likelihood."""
    values, owners, counts, rates = np.zeros(len(people)), [], [], []
    for i, (group, clusters) in enumerate(people):
        for time, cluster in clusters.items():
            owners.append(i)
            counts.append(len(cluster))
            rates.append(rate(theta, group, time))
        times = [time for time, cluster in clusters.items() for _ in cluster]
        if times:
            gap = np.concatenate(list(clusters.values()))
            gap = gap - [theta[f"mu[{group},{time}]"] for time in times]
            matrix = covariance(times, theta)
            distance = gap @ np.linalg.solve(matrix, gap)
            values[i] = -(np.linalg.slogdet(2 * np.pi * matrix)[1] + distance) / 2
    return values + np.bincount(owners, log_chance(counts, rates, theta))


def derivative(function, point, step=1e-5):
    """Central differences; the last axis is the coordinate."""
    moves = step * np.eye(len(point))
    slopes = [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    return np.stack(slopes, axis=-1)


def expected_information(theta, group, times, most):
    """Equation (A11) for one subject, summed over every vector of counts up to `most`."""
    names, point = list(theta), np.array(list(theta.values()))

    def by_theta(function):
        return derivative(lambda at: function(dict(zip(names, at, strict=True))), point)

    counts = np.array(list(itertools.product(range(most + 1), repeat=len(times))))

    def log_chances(at):
        return log_chance(counts, [rate(at, group, time) for time in times], at).sum(1)

    chances, scores = np.exp(log_chances(theta)), by_theta(log_chances)
    total = scores.T * chances @ scores
    for count, chance in zip(counts[1:], chances[1:], strict=True):
        each = np.repeat(times, count)
        inverse = np.linalg.inv(covariance(each, theta))
        means = np.array([[name == f"mu[{group},{time}]" for name in names] for time in each])
        slopes = inverse @ np.moveaxis(by_theta(lambda at, t=each: covariance(t, at)), -1, 0)
        total += chance * (means.T @ inverse @ means + np.einsum("aij,bji->ab", slopes, slopes) / 2)
    return total


def resample(clusters, draws, rng):
    """Hoffman et al.'s (2001) estimate and variance of a mean, by drawing one event per cluster."""
    drawn = np.array([rng.choice(cluster, draws) for cluster in clusters])
    means = drawn.mean(0)
    return means.mean(), drawn.var(0, ddof=1).mean() / len(clusters) - means.var()
