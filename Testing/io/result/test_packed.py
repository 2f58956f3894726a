import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.io.result.packed import open_packed, pack

GRID = Grid.centred((2, 3, 4), 1)


@pytest.fixture(scope="module")
def through_a_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("packed") / "one.packed"

    def unpacked(array):
        path.write_bytes(pack(array).tobytes())
        return open_packed(path, GRID, 1, 1).load(0)

    return unpacked


@given(st.integers(0, 99), st.floats(-25, 30))
def test_no_value_moves_by_more_than_a_32767th_of_the_largest(through_a_file, seed, power):
    array = (np.random.default_rng(seed).normal(size=GRID.shape) * 10**power).astype(np.float32)
    assert np.abs(through_a_file(array) - array).max() <= np.abs(array).max() / 32767


@pytest.mark.parametrize("largest", [0, 1, 4095, 32767, -32767])
def test_whole_numbers_come_back_exactly(through_a_file, largest):
    array = np.linspace(0, largest, 24).round().reshape(GRID.shape)
    np.testing.assert_array_equal(through_a_file(array), array)


def test_what_is_not_finite_becomes_nan_and_harms_no_other_voxel(through_a_file):
    array = np.arange(24.0).reshape(GRID.shape)
    array[0, 0, :3] = np.nan, np.inf, -np.inf
    np.testing.assert_array_equal(through_a_file(array), np.where(np.isfinite(array), array, np.nan))
