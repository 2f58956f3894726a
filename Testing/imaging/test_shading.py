import numpy as np
import pytest

from Testing.registration import barrel
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.shading import flattened


@pytest.mark.parametrize("shape", [(66, 46, 82), (66, 1, 82)])
def test_a_threefold_shading_is_mostly_taken_out_of_an_even_organ(shape):
    grid = Grid.centred(shape, 5)
    true, (x, y, z) = barrel.image(grid, 0), np.moveaxis(grid.points(), 3, 0)
    shaded = true * np.exp(x / 400 + (y / 150) ** 2 - (z / 220) ** 2)
    tissue, belly = true > 0.3, (barrel.cavity_distance(grid.points()) < -10) & (z < -40) & (true > 0.3)
    flat = flattened(Volume(shaded, grid)).array
    assert np.ptp(np.log(shaded[tissue] / true[tissue])) > np.log(3)
    before, after = (np.log(image[belly] / true[belly]).std() for image in (shaded, flat))
    assert after < 0.5 * before  # the rest is texture that passes for shading


def test_hounsfield_units_are_left_alone():
    grid = Grid.centred((40, 30, 50), 8)
    ct = Volume(1000 * barrel.image(grid, 0) - 1000, grid)
    np.testing.assert_array_equal(flattened(ct).array, ct.array)
