import numpy as np
import pytest
from scipy import signal

from Testing.analysis.moving_ball import breathing
from TR4DMRILib.analysis.motion.intervals import drift_with_interval, mean_interval, range_interval
from TR4DMRILib.analysis.motion.statistics import Track, motion_statistics
from TR4DMRILib.analysis.tumour.target_summary import breath_rows


def wandering(random, count, likeness):
    return signal.lfilter([1], [1, -likeness], random.normal(size=(count + 20, 3)), axis=0)[20:]


def holds(interval, truth):
    return (np.array(interval[0]) <= truth) & (truth <= np.array(interval[1]))


@pytest.mark.parametrize("likeness", [0.0, 0.5])
@pytest.mark.parametrize("count", [3, 10, 40])
def test_the_interval_of_a_mean_holds_the_truth_also_when_breaths_are_alike(count, likeness):
    random = np.random.default_rng(count)
    assert np.mean([holds(mean_interval(wandering(random, count, likeness)), 0) for _ in range(300)]) > 0.9


@pytest.mark.parametrize("likeness", [0.0, 0.5])
def test_a_wandering_baseline_is_seldom_called_drift_and_a_real_one_is_found(likeness):
    random, times = np.random.default_rng(0), 4.0 * np.arange(16)
    calm = [drift_with_interval(times, 0.3 * wandering(random, 16, likeness))[1] for _ in range(300)]
    assert np.mean([holds(interval, 0) for interval in calm if interval]) > 0.95 - 0.12 * likeness
    drift, interval = drift_with_interval(
        times, 0.3 * wandering(random, 16, likeness) + np.outer(times / 60, (0, 0, 5))
    )
    assert drift[2] == pytest.approx(5, abs=1)
    assert interval[0][2] > 0


def test_one_more_breath_stays_within_the_interval_of_the_range():
    random, held = np.random.default_rng(0), []
    for _ in range(300):
        lows, highs = random.normal(0, 0.5, (6, 3)), random.normal(15, 2, (6, 3))
        interval = range_interval(lows[:5], highs[:5], highs[:5].max(axis=0) - lows[:5].min(axis=0))
        held.append(holds(interval, highs.max(axis=0) - lows.min(axis=0)))
    assert np.mean(held) > 0.95


@pytest.mark.parametrize(("seconds", "has_drift"), [(12.5, False), (48.5, True)])
def test_three_breaths_give_intervals_but_no_drift(seconds, has_drift):
    times = np.arange(0, seconds, 0.5)
    path = breathing(times, [10, 12, 9, 11]) + np.outer(0.4 * np.sin(times / 3), (0, 0, 1))
    found = motion_statistics(Track(times, path, np.full(len(times), 1 / len(times)), ["pass"] * len(times)))
    rows = dict(breath_rows(found))
    assert (found["drift_mm_per_min"] is not None, "Drift a minute" in rows) == (has_drift, has_drift)
    assert not has_drift or rows["Drift a minute"].startswith("none found")
    assert holds(found["intervals"]["amplitude_3d_mm"], 10.5)
    assert all("95% CI" in rows[name] for name in ("Period", "Mean amplitude", "Hysteresis"))
