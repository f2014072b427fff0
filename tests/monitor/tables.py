"""Small diaries, and the comparison of a monitor with one fit of its final table."""

import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr


def diary(n_subjects=30, n_days=40, seed=0):
    """Gaps, nulls, weights, and a level `c` that only subject 0 has."""
    rng = np.random.default_rng(seed)
    n = n_subjects * n_days
    subject = np.repeat(np.arange(n_subjects), n_days)
    table = pl.DataFrame(
        {
            "id": subject,
            "time": np.tile(np.arange(n_days), n_subjects),
            "ill": pl.Series(1 * (rng.random(n) < 0.3)).set(pl.Series(rng.random(n) < 0.05), None),
            "x": rng.normal(size=n),
            "w": rng.uniform(0.5, 2, n),
            "area": np.where(subject == 0, "c", np.array(["a", "b"])[subject % 2]),
        }
    )
    return table.filter(rng.random(n) < 0.9)


def assert_same(found, expected):
    assert_frame_equal(found, expected, rel_tol=1e-9, abs_tol=1e-9)


def assert_equals_fresh_fit(monitor, panel, formula, model="additive", **options):
    with warnings.catch_warnings(action="ignore", category=pr.RecurWarning):
        try:
            fresh = getattr(panel, model)(formula, **options)
        except (pr.FitError, pr.DataError) as error:
            with pytest.raises(type(error)):
                monitor.fit()
            return
        assert_same(monitor.fit().tidy(), fresh.tidy())
    if model == "additive":
        daily = fresh.increments().with_columns(estimate=pl.when("fitted").then("estimate"))
        daily = daily.with_columns(std_error=pl.lit(None, pl.Float64))
    else:
        daily = fresh.coefficients()
    kept = monitor.coefficients()
    idle = fresh.skipped.filter(reason="no rows at risk")
    assert_same(kept, daily.join(idle, on="time", how="anti", maintain_order="left")[kept.columns])
