"""Breslow's method with a dense table of rows by event times, and data to try it on."""

import numpy as np
import polars as pl


def study(n=40, seed=0, *, whole=False, death=0.0, broken=False):
    rng, rows = np.random.default_rng(seed), []
    for i in range(n):
        a, frailty, time = i % 2, rng.gamma(2, 0.5), 0.0
        dies, leaves = rng.exponential(1 / death) if death else np.inf, rng.uniform(4, 12)
        end = np.ceil(min(dies, leaves)) if whole else min(dies, leaves)
        while time < end:
            wait = rng.exponential(2.5 / frailty / np.exp(-0.4 * a))
            stop = time + (np.ceil(wait) if whole else wait)
            died = stop >= end and dies < leaves
            rows.append((i, time, min(stop, end), int(stop <= end), a, rng.normal(), int(died)))
            time = stop
    frame = pl.DataFrame(rows, ["id", "start", "stop", "y", "a", "x", "died"], orient="row")
    frame = frame.with_columns(site=pl.col("id") % 5, s=pl.col("id") % 3, w=1 + pl.col("id") % 4)
    return frame.sample(fraction=0.8, seed=seed) if broken else frame


class Dense:
    """The model `y ~ a + x`. `w` replaces the rows' weights."""

    def __init__(self, frame, w=None, strata=False, terminal=False):
        start, stop, self.y = (frame[name].to_numpy() for name in ("start", "stop", "y"))
        self.x = frame["a", "x"].to_numpy().astype(float)
        self.w = np.ones(len(frame)) if w is None else np.asarray(w, float)
        s = frame["s"].to_numpy() * strata
        self.stratum, self.time = np.unique(np.array([s, stop])[:, self.y > 0], axis=1)
        own = s[:, None] == self.stratum
        self.at_risk = 1.0 * own * (start[:, None] < self.time) * (self.time <= stop[:, None])
        self.events = own * (stop[:, None] == self.time) * self.y[:, None]
        if terminal:
            died, last = frame["died"].to_numpy() == 1, frame["id"].is_last_distinct().to_numpy()

            def followed(t):
                chance = 1.0
                for u in np.unique(stop[last & ~died & (stop < t)]):
                    censored = self.w[last & ~died & (stop == u)].sum()
                    chance *= 1 - censored / (censored + self.w[last & (stop > u)].sum())
                return chance

            at_events = np.array([followed(t) for t in self.time])
            for row in np.flatnonzero(died):
                after = own[row] * (self.time > stop[row])
                self.at_risk[row] += after * at_events / followed(stop[row])
        self.beta = np.zeros(2)
        for _ in range(25):
            self._evaluate()
            self.beta = self.beta + np.linalg.solve(self.shares.sum(0), self.scores.sum(0))

    def _evaluate(self):
        rate = self.at_risk * np.exp(self.x @ self.beta)[:, None]
        risk = rate * self.w[:, None]
        self.hazard = self.w @ self.events / risk.sum(0)
        centred = self.x[:, None] - (risk.T @ self.x / risk.sum(0)[:, None])
        self.expected, self.centred = rate * self.hazard, centred
        residual = self.w[:, None] * (self.events - self.expected)
        self.scores = np.einsum("ik,ikj->ij", residual, centred)
        self.shares = np.einsum("ik,ikj,ikl->ijl", risk * self.hazard, centred, centred)

    def by(self, unit):
        members = np.unique(unit)[:, None] == np.asarray(unit)
        return members @ self.scores, np.einsum("gi,ijl->gjl", members, self.shares)

    def robust(self, unit):
        changes = self.by(unit)[0] @ np.linalg.inv(self.shares.sum(0))
        return changes.T @ changes

    def jackknife(self, unit):
        members, expected = (
            np.unique(unit)[:, None] == np.asarray(unit),
            self.w[:, None] * self.expected,
        )
        z = np.dstack([np.ones_like(expected), self.centred])
        scores = members @ np.einsum("ik,ikj->ij", self.w[:, None] * self.events - expected, z)
        shares = np.einsum("gi,ijl->gjl", members, np.einsum("ik,ikj,ikl->ijl", expected, z, z))
        changes = np.linalg.solve(shares.sum(0) - shares, scores[..., None])[:, 1:, 0]
        return changes.T @ changes * (1 - 1 / len(changes))

    def mean_count(self, x, stratum, at):
        return (
            np.exp(x @ self.beta) * self.hazard[(self.stratum == stratum) & (self.time <= at)].sum()
        )
