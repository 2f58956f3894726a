import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from TR4DMRILib.analysis.tumour.ptv import with_margin, with_margins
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
        assert radius == pytest.approx(19, abs=0.15)


@pytest.mark.parametrize("spacing", [2.0, (3.0, 1.0, 1.0)])
def test_a_margin_is_not_rounded_to_voxels(spacing):
    grid = Grid.centred(np.ceil(50 / np.broadcast_to(spacing, 3)), spacing, (0.3, -0.4, 0.5))
    ball = Volume(np.linalg.norm(grid.points(), axis=-1) < 11, grid)
    radii = [
        (with_margin(ball, mm, mm).array.sum() * grid.voxel_ml * 750 / np.pi) ** (1 / 3) for mm in (0, 0.4, 1.3, 4.6)
    ]
    assert np.subtract(radii[1:], radii[0]) == pytest.approx([0.4, 1.3, 4.6], abs=0.1)


def test_each_of_the_six_directions_has_its_own_margin():
    grid = Grid.centred((50, 50, 50), 1.0)
    points = grid.points()
    ball = np.linalg.norm(points, axis=-1) < 10
    grown = points[with_margins(Volume(ball, grid), (2, 0, 9), (5, 3, 1)).array]
    assert grown.max(axis=0) - points[ball].max(axis=0) == pytest.approx((2, 0, 9), abs=0.5)
    assert points[ball].min(axis=0) - grown.min(axis=0) == pytest.approx((5, 3, 1), abs=0.5)
