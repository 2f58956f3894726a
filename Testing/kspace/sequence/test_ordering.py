import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.kspace.sequence.ordering import ORDERS, SamplingSettings, centre_echo, phase_encodes


def polar(order):
    encodes = phase_encodes(SamplingSettings(order=order))
    return encodes[..., 1] / 135 + 1j * encodes[..., 0] / 66.5


@given(st.sampled_from(ORDERS), st.integers(8, 40), st.integers(8, 40), st.integers(4, 44))
def test_every_shot_stays_in_the_matrix_and_repeats_nothing(order, size_1, size_2, echoes):
    encodes = phase_encodes(SamplingSettings(order=order, size_1=size_1, size_2=size_2, echoes=echoes))
    indices = encodes + np.array([size_2, size_1]) // 2
    assert indices.min() >= 0
    assert (indices < (size_2, size_1)).all()
    assert all(len(np.unique(shot, axis=0)) == echoes for shot in encodes)
    assert centre_echo(encodes) == (0 if order == "caspr" else echoes // 2)
    assert order == "linear" or not encodes[:, centre_echo(encodes)].any()


def test_the_defaults_are_the_papers_248_shots_at_230_ms():
    settings = SamplingSettings()
    encodes = phase_encodes(settings)
    assert encodes.shape == (248, 114, 2)
    assert settings.train.times_ms[centre_echo(encodes)] == pytest.approx(230, abs=1)


def test_the_linear_order_fills_the_ellipse_once_and_sweeps_along_kz():
    points = polar("linear")
    assert len(np.unique(points)) == points.size
    assert np.abs(points).max() < 1.01
    assert (np.diff(points.imag, axis=1) >= 0).all()


def test_caspr_spirals_out_in_one_turn_and_turns_by_the_golden_angle():
    points = polar("caspr")
    assert np.abs(np.abs(points) - np.linspace(0, 1, 114)).max() < 0.04
    turns = np.unwrap(np.angle(points[:, 28:]), axis=1)
    np.testing.assert_allclose(turns[:, -1] - turns[:, 0], 2 * np.pi * 85 / 113, atol=0.08)
    assert np.degrees(np.angle(points[1:, 90] / points[:-1, 90])).mean() == pytest.approx(137.5, abs=0.1)


def test_rcaspr_takes_the_same_points_inwards_then_outwards():
    points = polar("rcaspr")
    np.testing.assert_array_equal(np.sort(points, axis=1), np.sort(polar("caspr"), axis=1))
    assert np.abs(np.abs(points) - np.abs(np.arange(114) - 57) / 57).max() < 0.05


@pytest.mark.parametrize("order", ORDERS)
def test_the_echo_shift_moves_the_end_of_each_shot_to_its_start(order):
    plain = phase_encodes(SamplingSettings(order=order))
    shifted = phase_encodes(SamplingSettings(order=order, echo_time_ms=297))
    shift = 75 - centre_echo(plain)  # pulse 80, at 296 ms
    np.testing.assert_array_equal(shifted, np.concatenate([plain[:, -shift:], plain[:, :-shift]], axis=1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"echo_time_ms": 900}, "outside the train"),
        ({"size_1": 8, "size_2": 8}, "shorter train"),
        ({"order": "linear", "shots": 400}, "at most 315"),
    ],
)
def test_an_impossible_protocol_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        phase_encodes(SamplingSettings(**settings))
