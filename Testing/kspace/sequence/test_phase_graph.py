import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from TR4DMRILib.kspace.sequence.phase_graph import EchoTrain, echo_amplitudes


def bloch(flips_deg, spacing_ms, t1_ms, t2_ms, spins=256):
    """The same train by rotating evenly dephased spins, with recovery."""
    spin = np.tile([1.0, 0, 0], (spins, 1))
    precess = Rotation.from_rotvec(np.outer(2 * np.pi * np.arange(spins) / spins, (0, 0, 1)))
    decay = np.exp(-spacing_ms / 2 / np.array([t2_ms, t2_ms, t1_ms]))
    echoes = []
    for flip in flips_deg:
        spin = precess.apply(spin) * decay + (0, 0, 1 - decay[2])
        spin = Rotation.from_rotvec((np.radians(flip), 0, 0)).apply(spin)
        spin = precess.apply(spin) * decay + (0, 0, 1 - decay[2])
        echoes.append(spin[:, 0].mean())
    return echoes


def test_a_180_degree_train_decays_with_t2_alone():
    t2_ms = np.array([[40.0], [100], [900]])
    expected = np.exp(-3.7 * np.arange(1, 115) / t2_ms)
    np.testing.assert_allclose(echo_amplitudes([180] * 114, 3.7, 1000, t2_ms[:, 0]), expected, rtol=1e-12)


def test_a_constant_angle_settles_at_the_sine_of_its_half():
    assert echo_amplitudes([60] * 400, 1, np.inf, np.inf)[-20:].mean() == pytest.approx(0.5, abs=1e-3)


def test_the_variable_flip_train_matches_a_bloch_simulation():
    train = EchoTrain(60, 3.7, 4)
    np.testing.assert_allclose(train.signal(700, 80), bloch(train.flips_deg, 3.7, 700, 80)[4:], atol=1e-12)


def test_variable_flips_keep_more_signal_for_the_centre_than_180_degrees():
    train = EchoTrain(114, 3.7, 4)
    assert train.signal(1000, 100)[57] > 2 * np.exp(-train.times_ms[57] / 100)
