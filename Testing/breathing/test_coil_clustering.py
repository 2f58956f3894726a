import numpy as np
import pytest

from TR4DMRILib.breathing.coil_clustering import clustered_signal

TIMES = np.arange(200.0)
BREATH = np.sin(np.pi * TIMES / 4.3 + 0.5 * np.sin(TIMES / 9)) ** 4


def projections(shifts_mm, noise=0.003):
    """Each coil sees one edge, moved by its own row of ``shifts_mm``."""
    edges = 2 + np.tanh((np.arange(-200, 200, 3.0) - np.asarray(shifts_mm)[..., None]) / 12)
    return edges + np.random.default_rng(0).normal(0, noise, edges.shape)


def test_coils_that_see_something_else_are_left_out_and_opposite_signs_agree():
    heart = np.sin(2 * np.pi * 1.17 * TIMES)
    found = clustered_signal(projections([9 * heart, 15 * BREATH, -8 * BREATH, 0 * BREATH, 4 * BREATH]), TIMES, 3)
    assert found.coils == (1, 2, 4)
    assert abs(np.corrcoef(found.values, BREATH)[0, 1]) > 0.999


def test_one_coil_is_enough_and_the_approach_to_the_steady_state_does_no_harm():
    gain = 1 + np.exp(-TIMES)[:, None]
    found = clustered_signal(projections([10 * BREATH]) * gain, TIMES, 3)
    assert abs(np.corrcoef(found.values, BREATH)[0, 1]) > 0.999


@pytest.mark.parametrize(
    ("shift_mm", "noise"),
    [(0 * TIMES, 0), (0 * TIMES, 0.05), (TIMES / 20, 0.003), (9.0 * (TIMES > 80), 0.003), (9.0 * (TIMES == 50), 0.003)],
    ids=["still", "noise", "drift", "jump", "jolt"],
)
def test_what_is_not_breathing_gives_no_signal(shift_mm, noise):
    assert clustered_signal(projections([shift_mm] * 4, noise), TIMES, 3) is None
