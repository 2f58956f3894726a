import numpy as np
import pytest

from TR4DMRILib.breathing.polarity import polarity
from TR4DMRILib.breathing.self_gating import GatingSignal, NoBreathing, gating_signal
from TR4DMRILib.breathing.sorting import Dropped, sort_readouts, tightened
from TR4DMRILib.phantom.breathing import BreathingCurve

TIMES = np.arange(0, 100, 0.1)
HEIGHT = np.arange(64.0)


def breathing(period_s=4.0, times=TIMES):
    return np.sin(np.pi * times / period_s) ** 4


def gating_lines(descent, heartbeat=0.0, gain=1.0):
    """A soft edge that descends, and a beating bump elsewhere, seen by two coils."""
    edge = 1 / (1 + np.exp((HEIGHT - 30 + 3 * descent[:, None]) / 2))
    heart = (1 + heartbeat * np.sin(2 * np.pi * 1.2 * TIMES[:, None])) * np.exp(-(((HEIGHT - 48) / 4) ** 2))
    profiles = np.array([1 + HEIGHT / 64, 1j * (2 - HEIGHT / 64)])[:, None] * (edge + heart) * np.reshape(gain, (-1, 1))
    return np.fft.fft(profiles + np.random.default_rng(0).normal(0, 0.01, profiles.shape))


def signal_of(position):
    return GatingSignal(TIMES, position, position, TIMES, 1, 0.25)


@pytest.mark.parametrize("period_s", [2.2, 4, 9])
def test_breathing_is_found_under_a_stronger_heartbeat_and_a_settling_gain(period_s):
    truth = breathing(period_s)
    found = gating_signal(gating_lines(truth, heartbeat=0.6, gain=1 + np.exp(-TIMES / 3)), TIMES)
    assert found.component == 2
    assert found.frequency_hz == pytest.approx(1 / period_s, abs=0.01)
    assert abs(np.corrcoef(found.position, truth)[0, 1]) > 0.97


@pytest.mark.parametrize("descent", [0 * TIMES, TIMES / 100], ids=["still", "drifting"])
@pytest.mark.parametrize("heartbeat", [0, 0.5])
def test_noise_drift_and_heartbeat_are_not_taken_for_breathing(descent, heartbeat):
    with pytest.raises(NoBreathing, match="no breathing"):
        gating_signal(gating_lines(descent, heartbeat), TIMES)


def test_readouts_far_from_any_gating_line_have_no_position():
    kept = (TIMES < 40) | (TIMES > 43)
    found = gating_signal(gating_lines(breathing())[:, kept], TIMES[kept])
    assert np.isnan(found.position_at(np.array([39.95, 41.5, 120]))).tolist() == [False, True, True]


def test_a_long_breath_and_a_shifted_exhale_are_rejected_and_counted():
    ends = np.cumsum([0, *[4] * 6, 8, *[4] * 18]) - 2
    position = breathing(1, np.interp(TIMES, ends, np.arange(len(ends)))) - 0.5 * np.exp(-(((TIMES - 70) / 1.2) ** 2))
    readouts = np.arange(0, 99.9, 0.01)
    sorting = sort_readouts(signal_of(position), readouts, 10)
    rejected = sorted((round(cycle.start_s), reason) for cycle, reason in sorting.rejected.items())
    assert rejected == [(22, Dropped.LENGTH), (66, Dropped.EXHALE), (70, Dropped.EXHALE)]
    assert sorting.dropped_shares()["unusual length"] == pytest.approx(0.08, abs=0.01)
    assert sorting.counts.sum() / len(readouts) + sum(sorting.dropped_shares().values()) == pytest.approx(1)
    assert sorting.period_s == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("by_amplitude", [False, True])
def test_phases_start_at_exhale_and_tell_the_way_in_from_the_way_out(by_amplitude):
    sorting = sort_readouts(signal_of(breathing()), TIMES + 0.013, 10, by_amplitude=by_amplitude)
    depth = [breathing()[sorting.phase == n].mean() for n in range(10)]
    slope = [np.gradient(breathing())[sorting.phase == n].mean() for n in range(10)]
    assert (np.argmin(depth), np.argmax(depth)) == (0, 5)
    assert min(slope[1:5]) > 0 > max(slope[6:])
    assert sorting.times_s[[0, 5]] == pytest.approx([0, 2], abs=0.1)
    assert sorting.time_shares.sum() == pytest.approx(1)


def test_an_outlier_moves_to_a_neighbour_that_fits_or_is_dropped():
    nominal = np.repeat([0, 1, 2, 3], 50)
    position = nominal + np.tile([-0.1, 0.1], 100)
    position[[50, 51]] = 2, 0.5
    assert tightened(nominal, position, 4)[50:54].tolist() == [2, Dropped.POSITION, 1, 1]


def test_a_wider_range_of_positions_drops_as_few_as_the_paper_and_keeps_the_amplitude():
    truth = BreathingCurve.synthetic(100, 30)
    readouts, depth = np.arange(0, 99.9, 0.01), np.interp(TIMES, truth.times_s, truth.diaphragm_mm)
    published, wider = (sort_readouts(signal_of(depth), readouts, 10, deviations=n) for n in (1, 1.5))
    lost = [sorting.dropped_shares()[Dropped.POSITION.label] for sorting in (published, wider)]
    spans = [
        np.ptp([np.interp(readouts[s.phase == n], TIMES, depth).mean() for n in range(10)]) for s in (published, wider)
    ]
    assert lost[0] > 0.12 > 0.06 > lost[1]
    assert spans[1] == pytest.approx(spans[0], rel=0.02)


def test_the_images_decide_which_end_is_exhale_and_the_pause_raises_doubt():
    z, y, x = np.indices((16, 8, 8))
    upper, lower = (np.exp(-((z - height) ** 2 + (y - 4) ** 2 + (x - 4) ** 2) / 8) for height in (9, 7))
    up = np.array([1.0, 0, 0])
    usual = polarity(breathing(), upper, lower, up)
    assert (usual.rises_on_inhale, usual.doubt) == (True, None)
    assert not polarity(-breathing(), lower, upper, up).rises_on_inhale
    assert "unusual" in polarity(breathing(), upper, lower, -up).doubt
    for ends, rises in (((upper, upper), True), ((upper, lower), True), ((lower, upper), False)):
        by_belt = polarity(-breathing(), *ends, up, known=True)
        assert (by_belt.rises_on_inhale, by_belt.doubt is None) == (rises, rises)
    blind = polarity(-breathing(), upper, upper, up)
    assert not blind.rises_on_inhale
    assert "little motion" in blind.doubt
