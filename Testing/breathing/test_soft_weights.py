import numpy as np
import pytest

from TR4DMRILib.breathing.soft_weights import gate_weights, phase_weights

SIGNAL = np.sin(np.arange(248) * 0.77) ** 4


@pytest.mark.parametrize("signal", [SIGNAL, 1e-9 * SIGNAL, np.round(3 * SIGNAL)])
def test_each_phase_totals_one_and_a_half_shares_and_the_gate_half_the_shots(signal):
    np.testing.assert_allclose(phase_weights(signal, 8).sum(axis=1), 1.5 * 248 / 8)
    assert gate_weights(signal, 8).sum() == pytest.approx(124)


def test_weights_are_gaussians_about_the_medians_of_equal_bins():
    for weights, shots in zip(phase_weights(SIGNAL, 8), np.sort(SIGNAL).reshape(8, -1), strict=True):
        near = weights > 1e-3
        curve, residual, *_ = np.polyfit(SIGNAL[near], np.log(weights[near]), 2, full=True)
        assert residual[0] < 1e-12
        assert -curve[1] / (2 * curve[0]) == pytest.approx(np.median(shots), abs=0.01)
        assert weights.max() == pytest.approx(1, abs=0.01)


def test_the_gate_keeps_exhale_and_drops_inhale():
    weights = gate_weights(SIGNAL, 8)
    assert weights[SIGNAL < 0.01].min() > 0.99
    assert weights[SIGNAL > 0.9].max() < 0.01
