import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.registration.guided.beliefs import Course, Likelihood
from TR4DMRILib.registration.guided.placing import likeliest_offset
from TR4DMRILib.registration.guided.transform import Habit, Waves
from TR4DMRILib.registration.observation import Observation, slab

GRID = Grid.centred((50, 50, 50), 4.0)


def plane_at(seed, thickness=6.0):
    return Grid.centred((1, 30, 36), (thickness, 3, 3), (4, -3, 5), Rotation.random(random_state=seed).as_matrix())


@given(st.integers(0, 1000))
def test_a_plane_at_any_angle_sees_a_ramp_where_its_moves_lead(seed):
    plane, slope = plane_at(seed), np.array([0.3, -0.5, 0.8])
    move = np.random.default_rng(seed).uniform(-5, 5, 3)
    around = coarsen(Volume((GRID.points() @ slope).astype("f"), GRID), slab(plane, np.full(3, -12), np.full(3, 12)))
    seen = Observation.of_plane(plane).view(around)(
        np.ones((3, *plane.shape), "f") * move.astype("f")[:, None, None, None]
    )
    assert np.abs(seen - (plane.points() + move @ plane.axes) @ slope).max() < 0.15


def test_the_offset_is_found_between_contrasts_that_are_not_even_monotonic():
    anatomy = Volume(ndimage.gaussian_filter(np.random.default_rng(0).normal(size=GRID.shape), 2.5).astype("f"), GRID)
    tissues, offset = np.digitize(anatomy.array, (-0.02, 0.02)), np.array([30, -20, 15])
    first, second = (Volume(np.array(values, "f")[tissues], GRID) for values in ((0, 0.5, 1), (0.6, 1.2, 0)))
    images = [Volume(sample(second, plane.points() + offset), plane) for plane in map(plane_at, (1, 2))]
    assert likeliest_offset(images, first) == pytest.approx(offset, abs=2.6)


def test_filtering_and_smoothing_equal_one_solution_for_all_times():
    random, habits, times = (
        np.random.default_rng(0),
        [Habit(1e-6, 2, 1), Habit(1e-6, 0.5, 9)],
        np.array([0, 0.2, 0.5, 2]),
    )
    course, slopes, beliefs = Course(habits), random.normal(size=(4, 2)), []
    images = [
        Likelihood(np.outer(slope, slope), slope * random.normal()) for slope in slopes
    ]  # each sees one direction
    for n, seen in enumerate(images):
        beliefs.append((course.later(beliefs[-1], times[n] - times[n - 1]) if n else course.at_any_time()).given(seen))
    prior, information = np.zeros((2, 4, 2, 4, 2))
    for k, habit in enumerate(habits):
        prior[:, k, :, k] = habit.passing**2 * np.exp(-np.abs(times[:, None] - times) / habit.seconds)
    for n, seen in enumerate(images):
        information[n, :, n] = seen.information
    covariance = np.linalg.inv(np.linalg.inv(prior.reshape(8, 8)) + information.reshape(8, 8))
    found = course.in_hindsight(beliefs, times)
    assert np.ravel([each.mean for each in found]) == pytest.approx(covariance @ np.ravel([s.pull for s in images]))
    assert found[1].covariance == pytest.approx(covariance[2:4, 2:4])


def test_the_correction_has_its_stated_size_in_the_plane_and_fades_away_from_it():
    plane = plane_at(3)
    waves, points = Waves(plane, 120, 2.0, 25.0), plane.points().reshape(-1, 3)
    sizes = [np.sqrt(np.mean(np.sum(waves.at(points + mm * plane.axes[0]) ** 2, axis=0))) for mm in (0, -10, 30, 150)]
    assert sizes[0] == pytest.approx(2, rel=0.15)  # over its whole period, of which the plane is the middle
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] < 0.01
