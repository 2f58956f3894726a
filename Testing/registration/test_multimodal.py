"""The steps that bring T2 to the breath-hold, on the phantom."""

import numpy as np
import pytest

from Testing.benchmarks.slice_repair import thick, trial
from Testing.registration import barrel
from TR4DMRILib.anatomy.outline import Outline, body_mask
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering, axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at, invert
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.io.read import read_volume
from TR4DMRILib.methods.reconstruct.t2_preparation import prepare_t2
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.canvas import Label
from TR4DMRILib.phantom.scans.scanner import expose
from TR4DMRILib.registration.api import BetweenContrasts, register
from TR4DMRILib.registration.misbinning import misbinned
from TR4DMRILib.registration.slice_repair import acquired_axis, repair_slices


def test_masks_find_the_body_and_the_lungs(small_study):
    labels = small_study.torso.labels(small_study.grid, small_study.bh_state).array
    body, lungs = body_mask(small_study.bh).array, mask_on(Outline.of(small_study.bh).lungs, small_study.grid).array
    for mask, true in ((body, labels != Label.AIR), (lungs, np.isin(labels, (Label.LUNG, Label.TUMOUR)))):
        assert 2 * (mask & true).sum() / (mask.sum() + true.sum()) > 0.93


@pytest.fixture(scope="module")
def binned(small_study):
    """A clean T2 volume at 2 mm slices, and the same with slices 20, 31 and 32 from a deeper breath."""
    grid = small_study.grid.with_spacing((4, 2, 4)).window((0, 44, 0), (100, 92, 90))
    clean, deeper = (expose(small_study.torso, grid, [BreathState.held(mm)], "t2") for mm in (5, 20))
    spoiled = np.where(np.isin(np.arange(48), (20, 31, 32))[:, None], deeper, clean)
    return tuple(Volume(array, grid) for array in (clean, spoiled))


@pytest.fixture(scope="module")
def shallow():
    """The second chest in coronal slices of 2.5 mm, at two depths that are 5 mm apart."""
    grid = Grid.centred((80, 72, 76), (3.5, 2.5, 3.5))
    return [Volume(barrel.image(grid, depth), grid) for depth in (0, 5)]


def test_misbinned_slices_are_found_and_brought_back(binned):
    clean, spoiled = binned
    repair = repair_slices(spoiled, 1)
    assert repair.repaired == [20, 31, 32]
    assert np.abs(repair.volume.array - clean.array).sum() < 0.65 * np.abs(spoiled.array - clean.array).sum()
    assert repair.before[19] == pytest.approx(
        np.corrcoef(spoiled.array[:, 19].ravel(), spoiled.array[:, 20].ravel())[0, 1], abs=1e-4
    )
    assert repair.after[19] > repair.before[19] + 0.02


@pytest.mark.parametrize(("count", "length"), [(1, 1), (1, 3), (2, 1), (2, 2)])
def test_slices_only_5_mm_out_are_found_in_noise_in_runs_and_when_thick(shallow, count, length):
    pair = (thick(each, count) for each in shallow)
    found, planted, touched, before, after, *correlations = trial(*pair, length, np.random.default_rng(0))
    assert (found, touched) == (planted, 0)
    assert after < 0.6 * before
    assert correlations[1] > correlations[0]


@pytest.mark.parametrize("count", [1, 2])
def test_the_slopes_of_real_anatomy_are_not_taken_for_misbinning(shared_data, count):
    torsos = [thick(axial_order(read_volume(path)), count) for path in shared_data.glob("mr-torsos/torso-00??.nii.gz")]
    assert [misbinned(torso, 1) for torso in torsos] == [[]] * 3


def test_an_axial_slice_from_another_depth_is_found(small_study):
    grid = Grid.centred((25, 70, 90), (2, 4, 4), (0, 0, small_study.torso.build.dome_z - 25))
    clean, deeper = (small_study.torso.image(grid, BreathState.held(mm), "t2") for mm in (5, 20))
    spoiled = clean.with_array(np.where((np.arange(25) == 12)[:, None, None], deeper.array, clean.array))
    assert [run[:2] for run in misbinned(spoiled, 0)] == [(11, 13)]


def test_a_clean_volume_is_left_alone(binned):
    repair = repair_slices(binned[0], 1)
    assert repair.repaired == []
    np.testing.assert_array_equal(repair.volume.array, binned[0].array)


def test_the_acquired_axis_is_found_however_the_volume_is_stored(small_study):
    assert [acquired_axis(Reordering((1, 2, 0), (True, False, False)).volume(t2)) for t2 in small_study.t2] == [0] * 3


@pytest.mark.parametrize("axis", [1, 2])
def test_thin_anatomy_is_not_taken_for_misbinning(small_study, axis):
    clean = small_study.torso.image(small_study.grid, small_study.bh_state, "t2")
    assert repair_slices(clean, axis).repaired == []


def test_the_nearest_bin_is_chosen_and_a_far_one_is_warned_of(small_study):
    deep = small_study.breath_hold(BreathState.held(18))
    near = prepare_t2(deep, small_study.t2, repair=False)
    assert (near.details["t2_bin"]["chosen"], near.warnings) == (2, [])
    np.testing.assert_allclose(near.details["t2_bin"]["diaphragm_gaps_mm"], (12, 1.5, 9), atol=1.5)
    assert "past the method's 10 mm" in prepare_t2(small_study.bh, small_study.t2[2:], repair=False).warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("move_t1", [False, True])
def test_t1_and_t2_are_registered_and_a_tumour_takes_the_size_of_the_fixed_image(small_study, move_t1):
    torso = small_study.torso
    t2 = torso.image(small_study.grid, BreathState.held(9), "t2")
    images = (small_study.bh, t2) if move_t1 else (t2, small_study.bh)
    field = register(*images, BetweenContrasts(not move_t1, torso.cavity(t2.grid, BreathState())))
    places = torso.tumour_centres(BreathState()), torso.tumour_centres(BreathState.held(9))
    start, end = places[::-1] if move_t1 else places
    assert np.linalg.norm(start + field_at(field, start) - end, axis=1).mean() < 1.0
    to_t2 = invert(field) if move_t1 else field
    for number, centre in enumerate(places[0]):
        grid = Grid.centred((70, 70, 70), 1, centre)
        moved = warp(torso.tumour_mask(number, grid, BreathState.held(9), "t2"), to_t2, grid)
        wanted = 4 / 3 * np.pi * torso.tumours[number].radius_mm("t2" if move_t1 else "t1") ** 3
        assert moved.array.sum() == pytest.approx(wanted, rel=0.06 if move_t1 else 0.1)
