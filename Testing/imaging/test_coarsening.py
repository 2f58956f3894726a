import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen

FINE = Grid.centred((48, 50, 44), (2, 2, 2.2), (3, -4, 5))


def wave(grid, length_mm):
    return np.cos(2 * np.pi * (grid.points() @ (0.36, 0.48, 0.8)) / length_mm).astype(np.float32)


@given(st.sampled_from(Reordering.all()), st.sampled_from([0, 0.3]))
def test_broad_waves_keep_their_place_and_fine_ones_vanish_on_any_grid(turn, tilt):
    axes = Rotation.from_rotvec([tilt, 0, tilt]).apply(FINE.axes)
    coarse = Grid.centred((7, 8, 6), (5, 5, 6), (1, -2, 3), axes)
    image = turn.volume(Volume(wave(FINE, 45) + wave(FINE, 4.5), FINE))
    np.testing.assert_allclose(coarsen(image, coarse).array, wave(coarse, 45), atol=0.04)
