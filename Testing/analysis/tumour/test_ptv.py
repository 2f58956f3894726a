import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from TR4DMRILib.analysis.tumour.ptv import with_margin
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume

OBLIQUE = Rotation.from_euler("xy", (35, 50), degrees=True).as_matrix()


@pytest.mark.parametrize("axes", [np.eye(3)[::-1], np.eye(3), OBLIQUE], ids=["axial", "sagittal", "oblique"])
@pytest.mark.parametrize("margin", [(5, 5), (3, 10), (0, 8), (8, 0)])
def test_the_margin_follows_the_patients_axes_on_any_grid(axes, margin):
    grid = Grid.centred((40, 50, 60), (2.0, 1.5, 1.2), (0.3, -0.4, 0.5), axes)
    points = grid.points()
    ball = np.linalg.norm(points, axis=-1) < 14
    grown = with_margin(Volume(ball, grid), *margin).array
    assert grown[ball].all()
    gained = np.ptp(points[grown], axis=0) - np.ptp(points[ball], axis=0)
    np.testing.assert_allclose(gained / 2, (margin[0], *margin), atol=1.2)
    if margin[0] == margin[1]:
        radius = (grown.sum() * grid.voxel_ml * 1000 * 3 / 4 / np.pi) ** (1 / 3)
        assert 19 <= radius <= 20
