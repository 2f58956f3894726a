from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from Testing.methods.moving_blobs import acquire, body, breaths, stack_grid
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.io.scanner.gradient_coil import GradientCoil, Harmonic
from TR4DMRILib.methods.slices.distortion import correct_distortion, distortion_warnings, magnet_axes
from TR4DMRILib.methods.slices.geometry import slice_thickness
from TR4DMRILib.methods.slices.inputs import open_stacks
from TR4DMRILib.methods.slices.settings import SlicesSettings
from TR4DMRILib.methods.slices.sorting import SortedStack, exhale_first, sort_stack
from TR4DMRILib.methods.slices.spooled import SpooledSlices
from TR4DMRILib.methods.slices.stitching import register_slices

COIL = GradientCoil(100, {Harmonic("a", 3, 0, "z"): -0.2}, Source())


@pytest.fixture(scope="module")
def pair():
    return [acquire(stack_grid(name), breaths(seed)) for seed, name in enumerate(("sagittal", "axial"))]


def test_neither_storage_order_nor_the_order_of_the_stacks_matters(pair):
    plain, _ = open_stacks(pair, SlicesSettings())
    for order in Reordering.all():
        turned, _ = open_stacks([order.series(stack) for stack in reversed(pair)], SlicesSettings())
        for one, other in zip(plain, turned, strict=True):
            assert one.grid.matches(other.grid)
            np.testing.assert_array_equal(one[3].array, other[3].array)


@pytest.mark.parametrize("seed", range(3))
def test_exhale_comes_first_in_every_slice_whatever_the_signals_signs(pair, seed):
    stacks = []
    for stack in map(sort_stack, pair):
        flip = np.random.default_rng(seed).random(18) < seed / 2
        stack.dynamics[:, flip] = stack.dynamics[::-1, flip]
        stacks.append(stack)
    for number, stack in enumerate(exhale_first(stacks)):
        depths = np.take_along_axis(breaths(number), stack.dynamics, axis=0)[:, 3:-3]  # the outer slices are still
        assert (depths[:3].mean(axis=0) < depths[-3:].mean(axis=0)).all()
        np.testing.assert_array_equal(stack[0].array[9], pair[number][stack.dynamics[0, 9]].array[9])


def test_each_slice_is_registered_on_its_own():
    grid = stack_grid("sagittal")
    shifts = np.random.default_rng(0).uniform(-2, 2, (18, 1, 1, 3)) * (0, 1, 1)
    seen, expected = (Volume(body(grid.points() - shift, 0).astype(np.float32), grid) for shift in (shifts, 0))
    miss = np.linalg.norm(register_slices(seen, expected, Field.zero(grid)).vectors - shifts, axis=-1)
    assert miss[expected.array > 50].mean() < 0.3 * np.linalg.norm(shifts, axis=-1).mean()


def test_correction_restores_the_place_and_the_signal_of_a_distorted_ball():
    grid, centre = Grid.centred((50, 24, 24), 2, (0, 0, 50)), np.array([5, 0, 65])
    true = grid.points().astype(float)
    across = true[..., 0] ** 2 + true[..., 1] ** 2
    for _ in range(40):
        true[..., 2] = grid.points()[..., 2] + 0.2 * true[..., 2] * (true[..., 2] ** 2 - 1.5 * across) / 1e4
        true[..., 2] = np.minimum(true[..., 2], 110)
    ball, seen = (np.exp(-np.square(points - centre).sum(axis=-1) / 72) for points in (grid.points(), true))
    seen /= 1 - 0.2 * (3 * true[..., 2] ** 2 - 1.5 * across) / 1e4
    images = SpooledSlices("ball", (1, *grid.shape))
    images[0] = seen
    stack = SortedStack(images, np.zeros((1, 50), int), Volume(ball >= 0, grid), Source())
    assert grid.to_world(ndimage.center_of_mass(seen))[2] < 60
    np.testing.assert_allclose(correct_distortion(stack, COIL)[0].array, ball, atol=0.02)


@pytest.mark.parametrize(
    ("position", "axes"),
    [("HFS", "LAI"), ("HFP", "RPI"), ("FFS", "RAS"), ("FFP", "LPS"), ("HFDR", "PLI"), ("FFDL", "PRS")],
)
def test_the_magnets_axes_follow_the_patients_position(position, axes):
    letters = [("LPS" if axis.sum() > 0 else "RAI")[np.abs(axis).argmax()] for axis in magnet_axes(position)]
    assert "".join(letters) == axes


@pytest.mark.parametrize(("stated", "thickness"), [("5", 5), ("", 6), ("nan", 6), ("0", 6), ("300", 6)])
def test_slices_with_gaps_keep_their_stated_thickness(stated, thickness):
    assert slice_thickness(Source(dicom={"SliceThickness": stated}), 6) == thickness


def test_images_that_the_scanner_corrected_are_not_corrected_again(pair):
    corrected = replace(pair[0], source=Source(dicom={"ImageType": "ORIGINAL\\PRIMARY\\M\\DIS2D"}))
    with pytest.raises(InputError, match="already corrected"):
        distortion_warnings([corrected], COIL)
