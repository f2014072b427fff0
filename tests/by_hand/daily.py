"""Per-day models with every matrix written out. Subjects are numbered from 0."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.optimize import linprog


@dataclass
class Day:
    time: int
    who: np.ndarray
    x: np.ndarray  # the fixed columns, then the dynamic residuals
    y: np.ndarray
    w: np.ndarray
    n_fixed: int

    def gain(self, x=None):
        """K = (X'WX)⁻¹X'W"""
        x = self.x if x is None else x
        return np.linalg.inv(x.T @ np.diag(self.w) @ x) @ x.T @ np.diag(self.w)

    def chance(self, x=None):
        x = self.x if x is None else x
        return x @ self.gain(x) @ self.y

    @property
    def fixed(self):
        return self.x[:, : self.n_fixed]


def days(table, fixed, dynamic=(), weights=None, intercept=True):
    """The days of full rank. `dynamic` is a list of lists, one for each `dynamic(...)`."""
    for (time,), rows in table.drop_nulls("y").sort("time").group_by("time", maintain_order=True):
        w = rows[weights].to_numpy() if weights else np.ones(len(rows))
        columns = [np.ones(len(rows))] * intercept + [rows[name].to_numpy() for name in fixed]
        raw = np.column_stack(columns + [rows[name] for group in dynamic for name in group])
        if np.linalg.matrix_rank(raw) < raw.shape[1]:
            continue
        day = Day(
            time,
            rows["id"].to_numpy(),
            np.column_stack(columns),
            rows["y"].to_numpy(),
            w,
            len(columns),
        )
        for group in dynamic:
            before = day.fixed
            for name in group:
                column = rows[name].to_numpy()
                day.x = np.column_stack([day.x, column - before @ day.gain(before) @ column])
                before = np.column_stack([before, column])
        yield day


def additive(fitted, n):
    """By kind of error: the variances at each day, and the statistics of the test (15)."""
    p = fitted[0].x.shape[1]
    total, model, u, u_model = np.zeros((4, p))
    q = {kind: np.zeros((n, p)) for kind in ("robust", "conditional")}
    q_test = {kind: np.zeros((n, p)) for kind in q}
    curves = {"estimate": [], "model": [], "robust": [], "conditional": [], "influence": []}
    for day in fitted:
        gain, chance = day.gain(), day.chance()
        weight = 1 / np.diag(np.linalg.inv(day.x.T @ np.diag(day.w) @ day.x))
        variance = np.diag(gain @ np.diag(chance * (1 - chance)) @ gain.T)
        total, model = total + gain @ day.y, model + variance
        u, u_model = u + weight * (gain @ day.y), u_model + weight**2 * variance
        for kind in q:
            for j in range(p):
                alone = kind == "robust" and j < day.n_fixed
                residual = day.y - (day.chance(day.fixed) if alone else chance)
                q[kind][day.who, j] += gain[j] * residual
                q_test[kind][day.who, j] += weight[j] * gain[j] * residual
            curves[kind].append((q[kind] ** 2).sum(0))
        curves["estimate"].append(total)
        curves["model"].append(model)
        curves["influence"].append(q["robust"].copy())
    tests = {kind: u / np.sqrt((q_test[kind] ** 2).sum(0)) for kind in q}
    tests |= {
        "model": u / np.sqrt(u_model),
        "u": u,
        "covariance": q_test["robust"].T @ q_test["robust"],
    }
    return {name: np.array(values) for name, values in curves.items()}, tests


def logistic_chance(day):
    beta = np.zeros(day.x.shape[1])
    for _ in range(25):
        p = 1 / (1 + np.exp(-day.x @ beta))
        information = day.x.T @ np.diag(day.w * p * (1 - p)) @ day.x
        beta = beta + np.linalg.solve(information, day.x.T @ (day.w * (day.y - p)))
    return p, beta


def linearised(day, model):
    """The chances and the full hat matrix."""
    chance = day.chance() if model == "additive" else logistic_chance(day)[0]
    slope = np.diag(np.ones(len(chance)) if model == "additive" else chance * (1 - chance))
    weight = np.diag(day.w)
    return chance, slope @ day.x @ np.linalg.inv(
        day.x.T @ weight @ slope @ day.x
    ) @ day.x.T @ weight


def residual_processes(fitted, n, model):
    """[days, subjects] of (18) and the diagonal of (19), and the statistics sdt and score."""
    process, variance = np.zeros((2, len(fitted) + 1, n))
    score = information = 0
    of_sd = sd_squares = sd_information = 0
    for t, day in enumerate(fitted):
        chance, hat = linearised(day, model)
        rest, sigma = np.eye(len(chance)) - hat, np.diag(chance * (1 - chance))
        past = rest.T @ (day.w * process[t, day.who])
        bias = 0
        if model == "logistic":  # half the link's curvature times the predictor's variance
            spread = np.diag(sigma)
            bias = spread * (1 - 2 * chance) * np.diag(hat @ sigma @ hat.T) / spread**2 / 2
        before = variance[t, day.who]
        z = process[t, day.who] * (before > 0) / np.sqrt(np.where(before > 0, before, 1))
        past_z = np.sqrt(t) * rest.T @ (day.w * z.clip(-5, 5))
        of_sd += (term := past_z @ (day.y - chance + bias))
        sd_squares, sd_information = sd_squares + term**2, sd_information + past_z @ sigma @ past_z
        score += past @ (day.y - chance + bias)
        information += past @ sigma @ past
        process[t + 1 :, day.who] += day.y - chance
        variance[t + 1 :, day.who] += np.diag(rest @ sigma @ rest.T)
    return (
        process[1:],
        variance[1:],
        [of_sd / np.sqrt(max(sd_squares, sd_information)), score / np.sqrt(information)],
    )


def is_finite(day, j):
    """Whether no direction of separation moves coefficient j, by linear programming."""
    against = -(2 * day.y - 1)[:, None] * day.x
    reach = (
        linprog(
            sign * np.eye(day.x.shape[1])[j], against, np.zeros(len(against)), bounds=(-1, 1)
        ).fun
        for sign in (1, -1)
    )
    return all(abs(each) < 1e-8 for each in reach)


def diary(n=40, n_days=12, seed=0, base=0.35):
    """A small irregular table with late entry, gaps and weights."""
    rng = np.random.default_rng(seed)
    who, time = np.divmod(np.arange(n * n_days), n_days)
    a, frailty = rng.integers(2, size=n)[who], rng.uniform(0.6, 1.4, n)[who]
    table = pl.DataFrame(
        {
            "id": who,
            "time": time + 1,
            "y": (rng.random(len(who)) < frailty * base * (1 + 0.4 * a)).astype(int),
            "a": a,
            "x": rng.normal(size=len(who)),
            "r": frailty + rng.normal(size=len(who)) + a,
            "s": frailty + rng.normal(size=len(who)),
            "g": rng.choice(["u", "v", "w"], n)[who],
            "w": rng.uniform(0.5, 3, len(who)),
        }
    )
    return table.filter((rng.random(len(who)) < 0.85) & ((who % 5 > 0) | (time > 3)))
