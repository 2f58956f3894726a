import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from Testing.benchmarks.peers import to_itk
from Testing.strategies import grids
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering, axial_order
from TR4DMRILib.core.volume import Series, Volume


@given(grids())
def test_voxels_lie_where_itk_puts_them(grid):
    index = np.array(grid.shape) - 1
    expected = to_itk(Volume(np.zeros(grid.shape), grid)).TransformIndexToPhysicalPoint(index[::-1].tolist())
    np.testing.assert_allclose(grid.to_world(index), expected, atol=1e-9)
    np.testing.assert_allclose(grid.points()[-1, -1, -1], expected, atol=1e-4)
    np.testing.assert_allclose(grid.to_index(expected), index, atol=1e-9)


@given(grids(), grids())
def test_an_index_map_goes_through_the_patient(one, other):
    np.testing.assert_allclose(other.to_world(one.index_map(other) @ (1, 2, 3, 1)), one.to_world((1, 2, 3)), atol=1e-9)


@given(grids(), st.floats(1, 20))
def test_another_spacing_keeps_the_field_of_view(grid, spacing):
    other = grid.with_spacing(spacing)
    np.testing.assert_allclose(other.to_world([-0.5] * 3), grid.to_world([-0.5] * 3), atol=1e-9)
    np.testing.assert_allclose(other.extent, grid.extent)


@given(grids(), st.sampled_from(Reordering.all()))
def test_reordering_moves_no_voxel_and_axial_order_undoes_it(grid, order):
    np.testing.assert_allclose(order.grid(grid).points(), order.array(grid.points()), atol=1e-4)
    volume = Volume(np.arange(np.prod(grid.shape)).reshape(grid.shape), grid)
    np.testing.assert_array_equal(axial_order(order.volume(volume)).array, axial_order(volume).array)


def test_a_45_degree_tilt_has_one_axial_order():
    half = np.sqrt(0.5)
    grid = Grid.centred((2, 3, 4), 1, axes=[(0, half, half), (0, half, -half), (1, 0, 0)])
    volume = Volume(np.arange(24).reshape(grid.shape), grid)
    assert len({axial_order(order.volume(volume)).array.tobytes() for order in Reordering.all()}) == 1


@pytest.mark.parametrize(("entry", "value"), [((0, 0), 0), ((0, 3), np.nan), ((0, 1), 0.3)])
def test_a_bad_grid_cannot_exist(entry, value):
    affine = np.eye(4)
    affine[entry] = value
    with pytest.raises(ValueError, match=r"zero|finite|perpendicular"):
        Grid((2, 2, 2), affine)


def test_selected_frames_keep_their_times():
    series = Series.from_arrays(np.arange(4.0).reshape(4, 1, 1, 1), Grid.centred((1, 1, 1), 1), [0, 1, 3, 7])
    some = series.select([1, 3])
    assert ([frame.array.item() for frame in some], some.times_s) == ([1, 3], (1, 7))
