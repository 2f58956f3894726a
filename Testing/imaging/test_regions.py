import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from Testing.io.scanner_files import oblique_grid
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.regions import Region

GRID = oblique_grid((12, 14, 16))


@given(seed=st.integers(0, 999), share=st.floats(0.002, 0.9))
def test_a_region_keeps_every_voxel_of_its_mask(seed, share):
    mask = np.random.default_rng(seed).random(GRID.shape) < share
    mask[5, 5, 5] = True
    assert Region.of_mask(Volume(mask, GRID)).at_centres(GRID)[mask].all()


def test_a_small_ball_keeps_its_volume_on_another_grid():
    ball = Volume(np.linalg.norm(GRID.points() - GRID.centre, axis=-1) < 7, GRID)
    found = Region.of_mask(ball).on(Grid.centred((40, 40, 40), 0.5, GRID.centre))
    np.testing.assert_allclose(found.array.sum() * found.grid.voxel_ml, ball.array.sum() * GRID.voxel_ml, rtol=0.015)
