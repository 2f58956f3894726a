import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import TR4DMRILib as tr
from Testing.io.sliding_results import GRID, RADIUS_MM, STATES, ball, depth, ramp, to_frame, to_reference, write_sliding
from TR4DMRILib.imaging.fields import field_at

INNER = np.s_[12:-12, 4:-4, 4:-4]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return write_sliding(tmp_path_factory.mktemp("sliding") / "result")


def beside_the_surface(seed=0):
    """Points of the reference 1 to 4 mm from it, on either side."""
    random = np.random.default_rng(seed)
    angle, radius = random.uniform(0, 7, 400), RADIUS_MM + random.uniform(1, 4, 400) * random.choice((-1, 1), 400)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), random.uniform(-30, 30, 400)])


def at(place, points):
    return points if place == "reference" else to_frame(points, STATES[place])


def shown_by(place):
    """The point of the reference that each voxel shows."""
    return GRID.points() if place == "reference" else to_reference(GRID.points(), STATES[place])


@settings(max_examples=8)
@given(seed=st.integers(0, 999), mirrored=st.booleans())
def test_points_beside_the_surface_move_with_their_own_side_on_any_grid(tmp_path_factory, seed, mirrored):
    axes = Rotation.random(random_state=seed).as_matrix() * (-1 if mirrored else 1)
    result = write_sliding(tmp_path_factory.mktemp("turned") / "result", STATES[:3], axes=axes, compact=True)
    points = beside_the_surface(seed)
    for source, destination in ((1, "reference"), ("reference", 1), (1, 2), (2, 1)):
        moved = result.move(at(source, points), source, destination)
        assert np.linalg.norm(moved - at(destination, points), axis=1).max() < 0.3
    blended = at(1, points) + field_at(result.motion(1), at(1, points))
    assert np.linalg.norm(blended - points, axis=1).max() > 3


def test_without_a_cavity_points_follow_the_stored_field(tmp_path):
    result, points = write_sliding(tmp_path / "result", cavity=False), beside_the_surface()
    np.testing.assert_allclose(result.move(points, 1, "reference"), points + field_at(result.motion(1), points))


def test_points_keep_their_shape_and_stay_in_their_own_frame(result):
    points = beside_the_surface()
    np.testing.assert_array_equal(result.move(points, 2, np.int64(2)), points)
    assert result.move([0, 0, 0], 1, "reference") == pytest.approx([0.5, 2, 14], abs=1e-3)
    assert result.move(np.zeros((0, 3)), 1, 2).shape == (0, 3)


@pytest.mark.parametrize(("source", "destination"), [("reference", 1), (1, "reference"), (2, 1)])
def test_an_image_is_right_up_to_the_surface(result, source, destination):
    moved = result.move(tr.Volume(ramp(shown_by(source)), GRID), source, destination)
    # A voxel of the source mixes the two sides if the surface runs through it.
    clear = np.abs(depth(shown_by(destination))) > (1 if source == "reference" else 3.6)
    assert np.abs(moved.array - ramp(shown_by(destination)))[INNER][clear[INNER]].max() < 1


def test_labels_stay_labels_and_each_piece_moves_whole_with_its_greater_part(result, tmp_path):
    inside, outside, apart = np.array([(41, 0, 10), (0, -49, -5), (-20, 0, 0)], float)
    labels = 7 * (ball(inside, 10).array | ball(outside, 10).array) + 300 * ball(apart, 8).array
    tr.write_volume(tmp_path / "labels.nii.gz", tr.Volume(labels.astype(np.uint16), GRID))
    moved = result.move(tmp_path / "labels.nii.gz", "reference", 1)
    assert set(np.unique(moved.array)) == {0, 7, 300}
    truth = ball(at(1, inside), 10).array | ball(at(1, outside), 10).array
    assert tr.dice(tr.Volume(moved.array == 7, GRID), tr.Volume(truth, GRID)) > 0.88
    torn = result.move(tr.Volume(labels, GRID), "reference", 1, labels=False)
    assert tr.dice(tr.Volume(np.abs(torn.array - 7) < 3.5, GRID), tr.Volume(truth, GRID)) < 0.82
    back = result.move(moved, 1, "reference")
    assert tr.dice(tr.Volume(back.array == 7, GRID), tr.Volume(labels == 7, GRID)) > 0.95


def test_a_mask_that_is_much_of_both_sides_parts_at_the_surface_without_a_crack(result):
    moved = result.move(tr.Volume(GRID.points()[..., 2] < 0, GRID), "reference", 1)
    height = shown_by(1)[..., 2]
    clear = (np.abs(height) > 1.3) & (np.abs(depth(shown_by(1))) > 1)
    assert moved.array.dtype == bool
    assert (moved.array == (height < 0))[INNER][clear[INNER]].all()
    assert moved.array[INNER][:4].all()


def test_a_cropped_mask_comes_back_on_the_grid_that_is_asked_for(result):
    cropped = ball((0, 0, 0), 6, GRID.window((20, 24, 24), (28, 32, 32)))
    moved = result.move(cropped, "reference", 1, grid=GRID)
    np.testing.assert_allclose(tr.centre_of_mass(moved), at(1, np.zeros(3)), atol=1.25)


def test_a_tumour_across_the_surface_is_tracked_in_one_piece_beside_one_in_the_wall(tmp_path):
    result, centres = write_sliding(tmp_path / "result"), np.array([(42.0, 0, 10), (0, -50, -5)])
    one, both = ball(centres[0], 10), tr.Volume(ball(centres[0], 10).array | ball(centres[1], 10).array, GRID)
    for mask, held in ((one, centres[:1]), (both, centres)):
        target = tr.track(result, mask=mask, drawn_on="reference")
        sizes = [ball(centre, 10).array.sum() for centre in held]
        voxelled = np.array([tr.centre_of_mass(ball(centre, 10)) for centre in held])
        truth = [np.average(to_frame(voxelled, state), 0, sizes) for state in STATES]
        np.testing.assert_allclose(target.path_mm, truth, atol=0.5)
        np.testing.assert_allclose(target.volumes_ml, 4.19 * len(held), rtol=0.08)
    target = tr.track(result, mask=ball(at(1, centres[0]), 10), frame=1)
    np.testing.assert_allclose(tr.centre_of_mass(target.gtv), centres[0], atol=0.7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[0, 0, 0]], 5, 0), "no frame 5"),
        (([[0, 0, 0]], 0, -1), "no frame -1"),
        (([[0, 0, 0]], "exhale", 0), "no frame 'exhale'"),
        (([[0, 0, 0]], 1.5, 0), "source: .* a whole number"),
        (([[0, 0, 0]], True, 0), "no frame True"),
        (([[0, 0]], 0, 1), "neither"),
        (([[0, np.nan, 0]], 0, 1), "neither"),
        ((None, 0, 1), "what: None"),
        ((np.zeros(GRID.shape), 0, 1), "neither"),
        (("missing.nii", 0, 1), "missing.nii"),
    ],
)
def test_bad_arguments_are_refused(result, arguments, words):
    with pytest.raises(tr.InputError, match=words):
        result.move(*arguments)
