"""The expected information, (A13) of Iosif and Sampson (2014), without its sum over counts.

Occasions are tied together only by q = 1 / (1 + subject variance · Σw). Since q = ∫ exp(−x / q) dx
and q² = ∫ x exp(−x / q) dx, and the exponential is a product over occasions, the sum over vectors
becomes one integral of sums over single counts. Each subject keeps its own observed occasions.
"""

from functools import partial

import numpy as np

from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.joint import counts
from polars_recur.solvers.joint.occasions import CellParameters, FilledCells, Slab

# The trapezoid rule in log x, whose error here is about 1e-12.
_SPACING = 0.3
_NODES = np.exp(np.arange(-40, 3.7, _SPACING))


def expected_information(filled: FilledCells, at: CellParameters) -> Floats:
    rates = np.exp(at.log_rate)
    chances = [counts.distribution(rate, at.dispersion) for rate in rates]
    information = filled.sum(partial(_of_slabs, at, chances))
    by_dispersion = [
        chance @ counts.dispersion_score(np.arange(len(chance)), rate, at.dispersion) ** 2
        for chance, rate in zip(chances, rates[:, None], strict=True)
    ]
    positions = at.count_positions(np.arange(len(rates)))
    by_rate = filled.exposure * rates / (1 + at.dispersion * rates)
    information[positions, positions] = np.append(by_rate, filled.exposure @ by_dispersion)
    return information


def _of_slabs(at: CellParameters, chances: list[Floats], slabs: list[Slab]) -> Floats:
    information = np.zeros((at.size, at.size))
    for slab in slabs:
        positions = at.severity_positions(slab.cells)
        part = _of_severities(slab, [chances[cell] for cell in slab.cells], at.variances)
        information[positions[:, None], positions] += part
    return information


def _of_severities(slab: Slab, chances: list[Floats], variances: Floats) -> Floats:
    """The expectation of `Severities`' information, in its notation."""
    subject, size = variances[2], len(chances)
    plain, log_mass, first, second, cubes = (
        np.array(each) for each in zip(*(_moments(c, variances) for c in chances), strict=True)
    )
    means, traces = np.zeros((size, size)), np.zeros((3, 3))
    patterns, repeats = np.unique(slab.observed, axis=0, return_counts=True)
    for seen, repeat in zip(patterns, repeats, strict=True):
        for_q = repeat * _SPACING * _NODES * np.exp(log_mass[seen].sum(0) - _NODES)
        for_q2 = for_q * _NODES
        w, own, total = first[:, :, 2] * seen[:, None], first[seen], first[seen].sum(0)
        pairs = (w * for_q) @ w.T
        np.fill_diagonal(pairs, seen * (second[:, :, 2, 2] @ for_q))
        means -= subject * pairs
        # E[q² f g], for f and g among the sums over occasions of w² / count, w² and w.
        products = (total.T * for_q2) @ total - np.einsum("x,txi,txj->ij", for_q2, own, own)
        products += np.einsum("x,txij->ij", for_q2, second[seen])
        traces[:2, :2] += subject**2 * products[:2, :2]
        traces[:2, :2] -= 2 * subject * np.einsum("x,txij->ij", for_q, cubes[seen])
        traces[2] += np.append(for_q2 @ total[:, :2], products[2, 2])
    traces[:2, 2] = traces[2, :2]
    exposure = slab.observed.sum(0)
    traces[:2, :2] += (exposure @ plain[:, 1:]).reshape(2, 2)
    information = np.zeros((size + 3, size + 3))
    information[:size, :size] = means + np.diag(exposure * plain[:, 0])
    information[size:, size:] = traces / 2
    return information


def _moments(chance: Floats, variances: Floats) -> tuple[Floats, ...]:
    """One occasion's expectations: the terms free of q, then those tilted at each node."""
    event, occasion, subject = variances
    count = np.arange(len(chance))
    share = 1 / np.maximum(count, 1)
    w = (count > 0) / (event * share + occasion)
    slopes = np.array([w * share, w])
    squares = slopes[:, None] * slopes
    plain = np.append(w @ chance, squares @ chance)
    plain[1] += np.maximum(count - 1, 0) @ chance / event**2
    tilted = chance * np.exp(-subject * np.outer(_NODES, w))
    mass = np.maximum(tilted.sum(1), 1e-300)
    tilted /= mass[:, None]
    terms = np.array([*slopes * w, w])
    second, cubes = (np.inner(tilted, each) for each in (terms[:, None] * terms, squares * w))
    return plain, np.log(mass), tilted @ terms.T, second, cubes
