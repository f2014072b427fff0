import numpy as np
import pytest

from polars_recur.solvers.counts.seasons import Seasons
from polars_recur.solvers.monitor import cusum
from polars_recur.solvers.monitor.watch import StepTotals, watch

DAYS = Seasons(365.25)


def totals_of(events, n_subjects):
    size, chance = np.full(events.shape, 1.0 * n_subjects), np.full(events.shape, events.mean())
    chance /= n_subjects
    return StepTotals(size, 1.0 * events, chance * size, chance * size, 1 - chance, 1 - 2 * chance)


def test_a_threshold_near_zero_waits_for_the_first_event():
    mean = np.array([0.01, 0.1])
    assert cusum.run_length(mean, np.full(2, 1e-3)) == pytest.approx(1 / (1 - np.exp(-mean)))


def test_a_large_mean_has_the_run_length_of_the_normal_chart():
    # Siegmund's approximation, for a reference value of 0.5 and a threshold of 4.
    b = 4 + 1.166
    assert cusum.run_length(np.array([1e6]), np.array([4.0])) == pytest.approx(
        2 * (np.exp(b) - b - 1), rel=0.03
    )


@pytest.mark.parametrize(("risk", "day_effect"), [(0.005, 0), (0.3, 0), (0.1, 0.1)])
def test_false_alarms_are_near_their_target(risk, day_effect):
    rng, shape = np.random.default_rng(0), (700, 100)
    shared = rng.gamma(1 / day_effect, day_effect, shape) if day_effect else np.ones(shape)
    events = rng.binomial(100, risk * shared)
    seen = watch(totals_of(events, 100), np.arange(700), DAYS, 90, 0.01)
    assert 1 / 1.5 < seen.alert[14:].mean() / 0.01 < 1.5
    assert np.array_equal(seen.alert, events > seen.upper)


def test_a_season_is_expected_once_it_has_been_seen():
    day = np.arange(1000)
    mean = 20 * np.exp(0.6 * np.sin(2 * np.pi * day / 365.25))[:, None] * np.ones(20)
    events = np.random.default_rng(0).poisson(mean)
    seen = watch(totals_of(events, 10_000), day, DAYS, 90, 0.01)
    assert np.abs(seen.expected / mean - 1)[500:].mean() < 0.05


def test_a_lasting_rise_becomes_the_level():
    events = np.random.default_rng(0).poisson(np.repeat([20, 60], [100, 100]))[:, None]
    seen = watch(totals_of(events, 10_000), np.arange(200), DAYS, 30, 0.001)
    assert seen.alert[100:130].all()
    assert not seen.alert[160:].any()
