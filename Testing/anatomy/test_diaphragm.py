import numpy as np
import pytest

from TR4DMRILib.anatomy.diaphragm import diaphragm_offsets
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume

GRID = Grid.centred((60, 9, 9), 4)
X, _, Z = np.moveaxis(GRID.points(), -1, 0)
COLUMNS = {"left": np.array([(x, 0, -x * x / 40) for x in range(-14, 15, 2)])}


def dome(height, *, width=2.0, tissue=500.0, tumour=False):
    above = Z + X * X / 40 - height
    solid = 1 / (1 + np.exp(above / width))
    if tumour:
        solid = np.maximum(solid, (np.abs(X) < 10) / (1 + np.exp((np.abs(above - 22) - 15) / width)))
    return Volume((40 + tissue * solid).astype(np.float32), GRID)


@pytest.mark.parametrize("rise", [-71.3, -0.4, 2.7, 55.0])
def test_a_dome_is_found_at_any_height_whatever_the_gain_and_blur(rise):
    offsets = diaphragm_offsets(dome(0), dome(rise, width=3, tissue=90), COLUMNS)
    assert offsets == {"left": pytest.approx(rise, abs=0.5), "right": None}


def test_a_tumour_that_blur_joins_to_the_dome_is_not_taken_for_it():
    offsets = diaphragm_offsets(dome(0, tumour=True), dome(-10, width=4, tumour=True), COLUMNS)
    assert offsets["left"] == pytest.approx(-10, abs=1.5)


def test_an_image_without_a_dome_gives_none():
    noise = np.random.default_rng(0).normal(300, 20, GRID.shape).astype(np.float32)
    for array in (noise, np.zeros_like(noise), dome(-200, width=5).array + noise):
        assert diaphragm_offsets(dome(0), Volume(array, GRID), COLUMNS)["left"] is None
