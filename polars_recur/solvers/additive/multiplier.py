"""The multiplier bootstrap (Lin, Wei and Ying, 1993), with a band of Hall and Wellner's shape.

A draw of a curve's error is Σ_g s_g Q_g(t): each unit's influence Q_g, with a random sign s_g.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from polars_recur.solvers.additive.scores import BlockScores, Scorer
from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.daily.by_unit import by_unit
from polars_recur.solvers.daily.tiles import Tiles
from polars_recur.solvers.inference import half_width


def signs(rank: Ints, draws: int, seed: int) -> Numbers:
    """[units, draws] of ±1. A unit's signs depend on its rank alone, never on its block."""
    words = -(-draws // 64)
    (start,) = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    # The SplitMix64 generator, which can be read at any place in its stream.
    place = (rank.astype(np.uint64)[:, None] << np.uint64(20)) + np.arange(words, dtype=np.uint64)
    state = start + place * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(multiplier)
    bits = np.unpackbits(state.astype("<u8").view(np.uint8), axis=1, count=draws)
    return bits.view(np.int8) * np.int8(2) - np.int8(1)


def increment_draws(
    tiles: Tiles, rank: Ints, scorer: Scorer, terms: list[int], draws: int, seed: int
) -> Floats:
    """[days, terms, draws]: this block's part of each draw of the increments' errors."""
    block, errors = BlockScores(scorer, tiles), np.zeros((tiles.layout.n_days, len(terms), draws))
    for scored in block:
        units, scores = by_unit(tiles, scored.tile.subjects, scored.scores()[:, terms])
        sign = signs(rank[units], draws, seed).astype(np.float64)
        errors[scored.tile.days] += np.tensordot(scores, sign, axes=1)
    on_pooled = block.pooled()
    for first in range(0, len(on_pooled) if on_pooled.size else 0, 20_000):
        some = np.arange(first, min(first + 20_000, len(on_pooled)))
        errors += scorer.solution.pooled.share[:, terms] @ (
            on_pooled[some].T @ signs(rank[some], draws, seed)
        )
    return errors


def t_scales(df: float, draws: int, seed: int) -> Floats:
    """[draws]: the factors that turn normal draws into those of t on `df` degrees of freedom."""
    shares = np.random.default_rng(seed).permutation(np.arange(draws) + 0.5) / draws
    return np.asarray(np.sqrt(df / chdtri(df, shares)))


@dataclass(frozen=True)
class Suprema:
    """The largest departures of each cumulative coefficient, and of the draws of its error.

    "No effect" is measured on the scale of a Hall–Wellner band. Unlike the standard error,
    that is not tiny on the first few days, when rare events are far from normal.
    """

    scale: Floats  # [days, terms]; NaN for a term with no variance
    no_effect: Floats  # [terms, 1 + draws], the data first
    constant: Floats  # likewise, from the straight line to the last value

    @staticmethod
    def of(increments: Floats, errors: Floats, variance: Floats, estimated: Bools) -> "Suprema":
        largest = np.where(variance.max(0) > 0, variance.max(0), np.nan)
        scale = (largest + variance) / np.sqrt(largest)
        elapsed = estimated.cumsum(0) / np.maximum(estimated.sum(0), 1)
        no_effect, constant = np.empty((2, errors.shape[1], 1 + errors.shape[2]))
        for term in range(errors.shape[1]):
            curves = np.column_stack([increments[:, term], errors[:, term]]).cumsum(0)
            no_effect[term] = (np.abs(curves) / scale[:, term, None]).max(0)
            constant[term] = np.abs(curves - elapsed[:, term, None] * curves[-1]).max(0)
        constant[np.isnan(largest) | (estimated.sum(0) < 2)] = np.nan
        return Suprema(scale, no_effect, constant)

    def critical(self, level: float, df: float) -> Floats:
        """[terms]: the band's half-width over `scale`, never inside the pointwise interval."""
        quantile = np.quantile(self.no_effect[:, 1:], level, axis=1)
        return np.asarray(np.maximum(quantile, half_width(level, df) / 2))


def p_values(suprema: Floats) -> Floats:
    """The share of draws at least as extreme, counting the data as one of them."""
    as_extreme = suprema >= suprema[:, :1] * (1 - 1e-9)
    return np.where(np.isnan(suprema[:, 0]), np.nan, as_extreme.mean(1))
