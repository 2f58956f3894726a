import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from Testing.analysis.moving_ball import breathing
from TR4DMRILib.analysis.motion.statistics import Track, motion_statistics
from TR4DMRILib.analysis.seeding.rays import directions
from TR4DMRILib.analysis.tumour.target_summary import breath_rows


def statistics_of(times, path, *, verdicts=None, shares=None, cyclic=False, period_s=None, **options):
    """Of a ball of 10 mm radius on the path."""
    shares = np.full(len(times), 1 / len(times)) if shares is None else np.asarray(shares)
    reach = path @ directions(3, 400).T + 10
    track = Track(np.asarray(times), path, shares, verdicts or ["pass"] * len(times), reach, cyclic, period_s)
    statistics = motion_statistics(track, **options)
    assert json.loads(json.dumps(statistics, allow_nan=False)) == statistics
    assert breath_rows(statistics)
    return statistics


@given(st.floats(3, 6), st.floats(8, 40), st.floats(0, 1), st.sampled_from([0.17, 0.5]))
def test_an_ellipse_gives_its_period_amplitudes_hysteresis_and_duty_cycle(period, depth, start, interval):
    times = np.arange(0, 60, interval)
    statistics = statistics_of(times, breathing(times + start * period, [depth], period) + np.array([40, -20, 7]))
    assert statistics["period_s"]["mean"] == pytest.approx(period, rel=0.01)
    assert statistics["amplitude_mm"]["mean"] == pytest.approx([0, 2, depth], rel=0.01, abs=1e-6)
    assert statistics["amplitude_3d_mm"]["mean"] == pytest.approx(depth, rel=0.01)
    assert statistics["hysteresis_mm"]["mean"] == pytest.approx(2, abs=0.08)
    assert statistics["drift_mm_per_min"] == pytest.approx([0, 0, 0], abs=0.15)
    duty = np.mean([breath["duty_cycle"] for breath in statistics["breaths"]])
    assert duty == pytest.approx(np.arccos(1 - 2 * 5 / depth) / np.pi, abs=0.01)
    assert statistics["gating"]["duty_cycle"] == pytest.approx(duty, abs=0.03)
    phases = breathing(np.arange(10) / 10, [depth], 1) + np.array([40, -20, 7])
    assert np.array(statistics["mean_cycle"]["position_mm"]) == pytest.approx(phases, abs=0.04 * depth)


def test_drift_is_measured_and_is_not_taken_for_hysteresis():
    times = np.arange(0, 60.1, 0.5)
    path = breathing(times) * (0, 0, 1) + np.outer(times / 60, (6, -2, 3))
    statistics = statistics_of(times, path)
    assert statistics["drift_mm_per_min"] == pytest.approx([6, -2, 3], abs=0.05)
    assert statistics["breaths"][5]["drift_mm"] == pytest.approx([2, -2 / 3, 1], abs=0.05)
    assert statistics["hysteresis_mm"]["max"] < 0.05
    assert dict(breath_rows(statistics))["Drift a minute"] == "6.0 mm left, 2.0 mm anterior, 3.0 mm superior"


def test_the_mid_position_is_the_mean_over_time_and_not_the_middle_of_the_range():
    times = np.arange(0, 40, 0.5)
    path = np.outer(np.sin(np.pi * times / 4) ** 4, (0, 0, -16))
    assert statistics_of(times, path)["mid_position_mm"] == pytest.approx([0, 0, -16 * 3 / 8])


def test_a_shallow_breath_misses_the_deep_ones_for_the_analytic_share_of_the_time():
    times = np.arange(0, 32.001, 0.02)
    statistics = statistics_of(times, breathing(times, [10, 20]) * (0, 0, 1))

    def beyond(depth):  # half of the breaths are 20 mm deep
        return (1 - np.arccos(1 - 2 * depth / 20) / np.pi) / 2

    single = statistics["single_breath_itv"]
    assert [breath["missed_share"] for breath in statistics["breaths"]] == pytest.approx([beyond(11), 0] * 4, abs=0.005)
    assert single["missed_share"]["mean"] == pytest.approx(beyond(11) / 2, abs=0.005)
    by_margin = [item["mean"] for item in single["missed_share_by_margin"]]
    assert by_margin == pytest.approx([beyond(10 + margin) / 2 for margin in (2, 3, 5)], abs=0.005)
    assert beyond(10 + single["margin_for_share_mm"]) / 2 == pytest.approx(0.05, abs=0.005)
    assert single["furthest_mm"] == pytest.approx(10, abs=0.05)


def test_regular_breathing_is_never_missed_however_the_frames_fall():
    times = np.arange(0, 60, 0.5)
    assert statistics_of(times, breathing(times, [20], 4.3))["single_breath_itv"]["missed_share"]["max"] == 0


def test_frames_that_did_not_pass_are_counted_in_their_breath():
    times = np.arange(0, 12.1, 0.5)
    statistics = statistics_of(times, breathing(times), verdicts=["pass"] * 11 + ["fail", "review"] + ["pass"] * 12)
    assert [breath["frames_not_passed"] for breath in statistics["breaths"]] == [0, 2, 0]


@pytest.mark.parametrize("first", [0, 3])
def test_phases_are_one_breath_from_exhale_wherever_they_start(first):
    path = breathing(np.arange(10) / 10, [20], 1)
    statistics = statistics_of(np.arange(10.0), np.roll(path, first, axis=0), cyclic=True, period_s=4.4)
    assert statistics["period_s"]["mean"] == 4.4
    assert statistics["amplitude_mm"]["mean"][2] == pytest.approx(20)
    assert statistics["hysteresis_mm"]["mean"] == pytest.approx(2, abs=0.12)
    assert statistics["gating"]["duty_cycle"] == pytest.approx(1 / 3, abs=0.02)
    assert np.array(statistics["mean_cycle"]["position_mm"]) == pytest.approx(path)
    assert statistics["single_breath_itv"] is None
    assert statistics["drift_mm_per_min"] is None


def test_one_way_bins_claim_no_period_hysteresis_or_cycle():
    statistics = statistics_of(np.arange(6.0), np.outer(np.arange(6), (0, -0.5, -3)), cyclic=True)
    assert statistics["amplitude_mm"]["mean"] == pytest.approx([0, 2.5, 15])
    assert statistics["period_s"] is statistics["hysteresis_mm"] is statistics["mean_cycle"] is None


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("count", [1, 2, 3, 5, 60])
def test_a_still_or_short_track_has_no_breaths(count, cyclic):
    path = np.random.default_rng(0).normal(0, 0.05, (count, 3))
    statistics = statistics_of(np.arange(count) / 2, path, cyclic=cyclic)
    assert statistics["breaths"] == []
    assert statistics["gating"]["duty_cycle"] == 1


def sampled(times, period):
    depth = 10 * np.sin(np.pi * times / period + 0.3) ** 4
    return motion_statistics(Track(times, np.outer(depth, (0, 0, -1)), np.full(len(times), 1 / len(times)), []))


@pytest.mark.parametrize("period", [2.1, 3, 4, 6])
@pytest.mark.parametrize("interval", [0.5, 0.9, 1.2, 1.6, 2.5, 3, 4, 5])
def test_a_period_is_right_or_withheld_with_the_reason(period, interval):
    found = sampled(np.arange(40) * interval, period)
    if interval <= min(period / 3, 1.3):
        assert (found["period_s"]["mean"], found["undersampled"]) == (pytest.approx(period, rel=0.03), None)
    else:
        assert "too far apart" in found["undersampled"]
        figures = ("period_s", "amplitude_mm", "hysteresis_mm", "drift_mm_per_min", "mean_cycle", "breaths")
        assert not any(found[name] for name in figures)


def test_bursts_of_frames_are_too_slow_but_a_pause_in_the_scan_is_not():
    assert sampled(np.cumsum([0.4, 0.4, 2.5] * 12), 4)["undersampled"]
    assert sampled(np.cumsum([0.5] * 30 + [20] + [0.5] * 30), 4)["period_s"]["mean"] == pytest.approx(4, rel=0.03)


def test_phases_from_slow_shots_have_no_period():
    path = np.outer([0, 5, 10, 5], (0, 0, -1.0))
    found = motion_statistics(Track(np.arange(4.0), path, np.full(4, 0.25), [], None, True, 12.0, 3.0))
    assert (found["period_s"], found["amplitude_3d_mm"]["mean"]) == (None, pytest.approx(10))
