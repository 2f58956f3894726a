import numpy as np
import pytest
from scipy import special

from TR4DMRILib.analysis.motion.trace_comparison import compare_with_trace
from TR4DMRILib.analysis.sharpness import dome_sharpness, edge_sharpness
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume


@pytest.mark.parametrize("sigma_mm", [1.5, 3])
def test_a_gaussian_edge_has_its_closed_form_sharpness(sigma_mm):
    grid = Grid.centred((30, 40, 30), 1.5, axes=[(0, 1, 0), (0, 0, -1), (1, 0, 0)])
    volume = Volume((50 + 400 * special.ndtr(-grid.points()[..., 2] / sigma_mm)).astype(np.float32), grid)
    dome = np.array([[-10.0, 0, 1], [0, 0, 0], [10, 5, -1]])
    assert dome_sharpness(volume, dome) == pytest.approx(1 / (2 * special.ndtri(0.8) * sigma_mm), rel=0.02)


def test_a_flat_profile_has_no_sharpness():
    assert edge_sharpness(100 + np.sin(np.arange(50)), 1) is None


def test_phases_are_compared_with_the_mean_breath_of_a_trace_of_changing_rate():
    times = np.arange(0, 60, 0.1)
    trace = 7 + 5 * (1 - np.cos(2 * np.pi * (times / 4 + times**2 / 4000)))
    fractions = np.arange(10) / 10
    compared = compare_with_trace(3 + 4 * (1 - np.cos(2 * np.pi * fractions)), fractions, times, trace)
    assert (compared.amplitude_mm, compared.trace_amplitude_mm) == pytest.approx((8, 10), abs=0.05)
    assert (compared.mean_difference_mm, compared.mean_absolute_difference_mm) == pytest.approx((1, 1), abs=0.03)
    assert compared.correlation > 0.999
    assert compare_with_trace(np.zeros(10), fractions, times, trace).correlation is None
