import numpy as np
import pytest

from TR4DMRILib.analysis.evaluation import compare_tumours, diaphragm_matched_frame, tumour_box_similarity
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.torso import Torso

GRID = Grid.centred((90, 70, 90), 4, (0, 0, 20))
TORSO = Torso(0)
HELD, DEEP = BreathState.held(10), BreathState.held(22)


def test_a_tumour_that_is_wider_and_elsewhere_is_measured_as_such():
    grid = Grid.centred((60, 60, 60), 1.5, TORSO.tumour_centres(HELD)[2])
    found = compare_tumours(TORSO.tumour_mask(2, grid, DEEP, "t2"), TORSO.tumour_mask(2, grid, HELD))
    travel = np.linalg.norm(TORSO.tumour_centres(DEEP)[2] - TORSO.tumour_centres(HELD)[2])
    assert (found.centre_mm, found.volume_ratio) == pytest.approx((travel, 1.1**3), rel=0.02)
    assert found.dice < found.aligned_dice == pytest.approx(2 / (1 + 1.1**3), abs=0.015)


def test_the_frame_at_the_same_depth_is_matched():
    frames = Series.from_arrays([TORSO.image(GRID, BreathState.held(depth)).array for depth in (0, 22, 12, 5)], GRID)
    index, offsets = diaphragm_matched_frame(frames, TORSO.image(GRID.with_spacing(3), HELD))
    assert index == 2
    assert offsets == pytest.approx({"left": -2, "right": -2}, abs=1)
    with pytest.raises(InputError, match="diaphragm"):
        diaphragm_matched_frame(frames, Volume(np.random.default_rng(0).normal(100, 1, GRID.shape), GRID))


def test_the_tumour_box_is_alike_only_once_the_centres_are_aligned():
    original, frame = TORSO.image(GRID, HELD), TORSO.image(GRID, DEEP)
    held, deep = TORSO.tumour_centres(HELD)[2], TORSO.tumour_centres(DEEP)[2]
    aligned = tumour_box_similarity(frame, original, centre=deep, original_centre=held, voxels=15)
    unaligned = tumour_box_similarity(frame, original, centre=held, original_centre=held, voxels=15)
    assert min(aligned.ssim, aligned.vic) > 0.9 > 0.75 > max(unaligned.ssim, unaligned.vic)
    with pytest.raises(InputError, match="outside"):
        tumour_box_similarity(frame, original, centre=(900, 0, 0), original_centre=held)
