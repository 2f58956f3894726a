import numpy as np
import pytest

from Testing.registration import barrel
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.shading import flattened


@pytest.mark.parametrize("shape", [(66, 46, 82), (66, 1, 82)])
def test_a_threefold_shading_goes_and_the_tissues_keep_their_contrast(shape):
    grid = Grid.centred(shape, 5)
    true, (x, y, z) = barrel.image(grid, 0), np.moveaxis(grid.points(), 3, 0)
    shaded = true * np.exp(x / 400 + (y / 150) ** 2 - (z / 220) ** 2)
    tissue = true > 0.3
    before, after = (
        np.log(image / (true + 1e-9))[tissue] for image in (shaded + 1e-9, flattened(Volume(shaded, grid)).array + 1e-9)
    )
    assert np.ptp(before) > np.log(3)
    assert after.std() < 0.35 * before.std()


def test_hounsfield_units_are_left_alone():
    grid = Grid.centred((40, 30, 50), 8)
    ct = Volume(1000 * barrel.image(grid, 0) - 1000, grid)
    np.testing.assert_array_equal(flattened(ct).array, ct.array)
