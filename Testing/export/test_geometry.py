import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.export.dicom_values import decimals
from TR4DMRILib.export.geometry import Regridder, axial_grid, slice_grid


@st.composite
def grids(draw):
    angles = draw(st.tuples(*[st.sampled_from([0, 3, 45, 90, -117])] * 3))
    axes = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    return draw(st.sampled_from(Reordering.all())).grid(Grid.centred((4, 5, 6), (3, 1, 1.5), (9, -20, 70), axes))


@given(grids())
def test_any_grid_becomes_right_handed_slices_with_the_same_voxels(grid):
    sliced = slice_grid(grid)
    np.testing.assert_allclose(np.cross(sliced.axes[2], sliced.axes[1]), sliced.axes[0], atol=1e-9)
    assert abs(sliced.axes[0] @ grid.axes[0]) > 1 - 1e-9
    for axis in range(3):
        moved = Regridder(grid, sliced)(Volume(grid.points()[..., axis], grid))
        np.testing.assert_allclose(moved, sliced.points()[..., axis], atol=1e-4)


@given(grids())
def test_the_axial_grid_holds_all_of_any_grid(grid):
    assert axial_grid(grid).contains(grid.corners()).all()


@given(st.floats(-1e30, 1e30))
def test_any_number_fits_a_decimal_string(number):
    (text,) = decimals(number, places=9)
    assert len(text) <= 16
    assert abs(float(text) - number) <= 1e-8 * max(abs(number), 1)
