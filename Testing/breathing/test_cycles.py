import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from TR4DMRILib.breathing.cycles import find_cycles, phase_of
from TR4DMRILib.io.trace import read_trace


def breaths(times, periods, depths, first_exhale=0.0, power=4):
    """Lujan's sin^2n breaths, one after another, and the times of their end-exhales."""
    ends = first_exhale + np.concatenate([[0], np.cumsum(periods)])
    which = np.clip(np.searchsorted(ends, times, side="right") - 1, 0, len(periods) - 1)
    phase = (times - ends[which]) / np.asarray(periods)[which]
    return np.asarray(depths)[which] * np.sin(np.pi * phase) ** power, ends


@given(st.integers(0, 10_000), st.sampled_from([0.02, 0.17, 0.5]), st.sampled_from([2, 4]))
def test_irregular_breaths_are_timed_and_sized_between_samples(seed, interval, power):
    random = np.random.default_rng(seed)
    periods, depths = random.uniform(3.2, 5.5, 12), random.uniform(12, 25, 12)
    times = np.arange(0, periods.sum() - 3.5, interval)
    signal, ends = breaths(times, periods, depths, -periods[0] / 2, power)
    cycles = find_cycles(times, signal + random.normal(0, 0.1, len(times)))[:10]
    assert len(cycles) == 10
    assert [cycle.peak_s for cycle in cycles] == pytest.approx((ends[1:11] + ends[2:12]) / 2, abs=0.15)
    assert [cycle.start_s for cycle in cycles] == pytest.approx(ends[1:11], abs=0.3)
    assert [cycle.amplitude for cycle in cycles] == pytest.approx(depths[1:11], abs=0.6)


@pytest.mark.parametrize("power", [2, 4])
def test_a_record_that_starts_and_ends_at_exhale_keeps_its_outer_breaths(power):
    times = np.arange(0, 12.1, 0.5)
    signal, _ = breaths(times, [4] * 3, [10] * 3, power=power)
    assert [cycle.period_s for cycle in find_cycles(times, signal)] == pytest.approx([4] * 3, abs=0.1)
    assert [(cycle.start, cycle.stop) for cycle in find_cycles(times, signal)] == [(0, 8), (8, 16), (16, 24)]
    assert len(find_cycles(times[:9], signal[:9])) == 1


def test_breaths_that_the_record_cuts_off_are_left_out():
    times = np.arange(0.7, 15.3, 0.1)
    cycles = find_cycles(times, breaths(times, [4] * 4, [10] * 4)[0])
    assert [cycle.start_s for cycle in cycles] == pytest.approx([4, 8], abs=0.1)


def test_drift_heartbeat_and_noise_add_and_hide_no_breath():
    times = np.arange(0, 122, 0.05)
    signal, _ = breaths(times, [4] * 32, [10] * 32, -1)
    signal += 0.3 * times + 0.7 * np.sin(2 * np.pi * 1.2 * times) + np.random.default_rng(0).normal(0, 0.7, len(times))
    cycles = find_cycles(times, signal)
    assert len(cycles) == 29
    assert np.mean([cycle.period_s for cycle in cycles]) == pytest.approx(4, abs=0.02)


def test_a_long_pause_holds_no_breaths():
    times = np.arange(0, 60, 0.25)
    signal = np.where((times < 12) | (times > 48), breaths(times, [4] * 15, [10] * 15)[0], 0)
    cycles = find_cycles(times, signal + np.random.default_rng(1).normal(0, 0.1, len(times)))
    assert all(cycle.amplitude > 9 for cycle in cycles)
    assert len(cycles) >= 4


def test_a_breath_across_a_gap_in_the_record_is_left_out():
    times = np.concatenate([np.arange(0, 14, 0.2), np.arange(34, 48.1, 0.2)])
    cycles = find_cycles(times, breaths(times, [4] * 12, [10] * 12)[0])
    assert [cycle.period_s for cycle in cycles] == pytest.approx([4] * 6, abs=0.15)


def test_still_short_or_shallow_signals_have_no_breaths():
    times = np.arange(40) / 2
    assert find_cycles(times, np.full(40, 3.0)) == []
    assert find_cycles(times, times) == []
    assert find_cycles(times[:2], [0, 1]) == []
    assert find_cycles(times, 0.1 * np.sin(times), least_amplitude=0.5) == []


def test_phase_runs_from_exhale_to_exhale():
    times = np.arange(0, 12, 0.1)
    cycles = find_cycles(times, breaths(times, [4] * 4, [10] * 4, -2, power=2)[0])
    assert phase_of([1, 3, 4, 9, 11], cycles) == pytest.approx([np.nan, 0.25, 0.5, 0.75, np.nan], abs=0.01, nan_ok=True)


def test_real_traces_have_the_period_of_their_spectrum_at_a_cines_frame_rate_too(shared_data):
    for path in sorted((shared_data / "breathing").glob("trace-*.csv")):
        times, signal = read_trace(path)
        even = np.arange(times[0], times[-1], 0.1)
        frequencies, power = welch(np.interp(even, times, signal), 10, nperseg=400, nfft=4000, detrend="linear")
        breathing = frequencies > 0.1
        periods = [cycle.period_s for cycle in find_cycles(times, signal)]
        assert np.median(periods) == pytest.approx(1 / frequencies[breathing][power[breathing].argmax()], rel=0.15)
        assert len(find_cycles(even[::5], np.interp(even[::5], times, signal))) == pytest.approx(len(periods), rel=0.1)


def test_missing_values_are_refused():
    with pytest.raises(ValueError, match="finite"):
        find_cycles([0, 1, 2, 3], [0, np.nan, 0, 1])
