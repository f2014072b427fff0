import numpy as np
import pytest

from polars_recur.solvers.monitor import cusum


def counts_of(events, baseline, n_subjects):
    earlier = [events[max(day - baseline, 0) : day or 1].mean(0) for day in range(len(events))]
    chance = np.array(earlier) / n_subjects
    size = np.full(events.shape, n_subjects)
    return cusum.StepTotals(size, events, events, chance * size, 1 - chance, 1 - 2 * chance)


def test_a_threshold_near_zero_waits_for_the_first_event():
    mean = np.array([0.01, 0.1])
    assert cusum.run_length(mean, np.full(2, 1e-3)) == pytest.approx(1 / (1 - np.exp(-mean)))


def test_a_large_mean_has_the_run_length_of_the_normal_chart():
    # Siegmund's approximation, for a reference value of 0.5 and a threshold of 4.
    b = 4 + 1.166
    assert cusum.run_length(np.array([1e6]), np.array([4.0])) == pytest.approx(
        2 * (np.exp(b) - b - 1), rel=0.03
    )


@pytest.mark.parametrize("rate", [1 / 50, 1 / 365])
@pytest.mark.parametrize(("risk", "frailty"), [(0.003, 0), (0.3, 0), (0.01, 1), (0.05, 1)])
def test_false_alarms_are_near_their_target(rate, risk, frailty):
    rng = np.random.default_rng(0)
    proneness = rng.gamma(1 / frailty, frailty, (100, 10)) if frailty else np.ones((100, 1))
    chance = np.minimum(risk * proneness, 1)
    events = rng.binomial(100 // chance.shape[1], chance, (1000, *chance.shape)).sum(2)
    watch = cusum.watch(counts_of(1.0 * events, 90, 100), 90, rate)
    assert 1 / 1.5 < watch.alert[cusum.WARM_UP :].mean() / rate < 1.5
