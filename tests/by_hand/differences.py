"""Robust and jackknife covariances, by differencing each unit's log-likelihood."""

import numpy as np


def covariances(logliks, point, axes, h=1e-3):
    """`logliks(point)` gives one value a unit. `axes` [parameters, k] are about an error long."""
    moves, size = h * axes.T, axes.shape[1]
    ups, downs = (np.array([logliks(point + sign * move) for move in moves]) for sign in (1, -1))
    scores, bends = (ups - downs).T / (2 * h), 2 * logliks(point) - ups - downs
    shares = np.zeros((len(scores), size, size))
    for a in range(size):
        shares[:, a, a] = bends[a] / h**2
        for b in range(a):
            move = moves[a] + moves[b]
            both = ups[a] + downs[a] + bends[a] - logliks(point + move) - logliks(point - move)
            shares[:, a, b] = shares[:, b, a] = (both - bends[a] - bends[b]) / (2 * h**2)
    whole, n = shares.sum(0), len(scores)
    robust = axes @ np.linalg.solve(whole, scores.T)
    deleted = axes @ np.linalg.solve(whole - shares, scores[..., None])[..., 0].T
    return {
        "model": axes @ np.linalg.solve(whole, axes.T),
        "robust": robust @ robust.T,
        "jackknife": deleted @ deleted.T * (n - 1) / n,
    }


def assert_errors(fit, logliks, kinds=("model", "robust", "jackknife")):
    """Fixed parameters, which have no variance, stay where they are."""
    model = fit.vcov("model")
    free = np.diag(model) > 0
    axes = np.eye(len(free))[:, free] @ np.linalg.cholesky(model[np.ix_(free, free)])
    expected = covariances(logliks, fit.tidy()["estimate"].to_numpy(), axes)
    for se in kinds:
        scale = np.sqrt(np.outer(*[np.diag(expected[se])] * 2)) + 1e-300
        np.testing.assert_allclose(fit.vcov(se) / scale, expected[se] / scale, atol=2e-5)
