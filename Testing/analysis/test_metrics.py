import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from TR4DMRILib.analysis.metrics import (
    centre_distance,
    centre_of_mass,
    cross_consistency,
    dice,
    ssim,
    vic,
    volume_ratio,
)
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume

GRID = Grid.centred((50, 44, 40), (1.0, 1.2, 1.3), (5, -7, 11))


def ball(centre, radius, grid=GRID):
    return Volume(np.linalg.norm(grid.points() - centre, axis=-1) < radius, grid)


def noise(seed, shape=(14, 15, 16)):
    return np.random.default_rng(seed).random(shape)


def test_vic_is_pearsons_correlation_within_the_mask():
    first, mask = noise(0), noise(2) > 0.5
    second = 1e4 + 3 * first + noise(1)
    assert vic(first, second, mask) == pytest.approx(np.corrcoef(first[mask], second[mask])[0, 1])
    assert vic(first, -first) == pytest.approx(-1)


def test_vic_of_a_flat_image_or_an_empty_mask_is_nan():
    assert math.isnan(vic(noise(0), np.full((14, 15, 16), 0.1)))
    assert math.isnan(vic(noise(0), noise(1), noise(2) > 2))


def test_images_of_different_shapes_are_refused():
    with pytest.raises(ValueError, match="shapes"):
        vic(np.ones((2, 3, 4)), np.ones((4, 3, 2)))


def test_cross_consistency_is_one_when_all_three_images_have_equal_independent_noise():
    truth, *errors = (noise(seed, (40, 40, 40)) for seed in range(4))
    first, second, cine = (truth + 0.5 * error for error in errors)
    assert cross_consistency(first, second, cine) == pytest.approx(1, abs=0.01)
    assert cross_consistency(first, np.roll(second, 1), cine) < 0.05


def test_ssim_agrees_with_scikit_image():
    # structural_similarity(gaussian_weights=True, use_sample_covariance=False, data_range=1) of version 0.26.0
    assert ssim(0.7 * noise(0) + 0.3 * noise(1), noise(0), data_range=1) == pytest.approx(0.8747328, abs=1e-6)
    one_slice = (0.5 * noise(0) + 0.2 * noise(1))[:1], noise(0)[:1]
    assert ssim(*one_slice, data_range=1) == pytest.approx(0.7355974, abs=1e-6)


def test_two_balls_have_their_analytic_distance_ratio_and_overlap():
    first, second = ball(GRID.centre, 12), ball(GRID.centre + np.array([3, 0, 4]), 12)
    assert centre_of_mass(first) == pytest.approx(GRID.centre, abs=0.05)
    assert centre_distance(first, second) == pytest.approx(5, abs=0.1)
    assert dice(first, second) == pytest.approx((4 * 12 + 5) * (2 * 12 - 5) ** 2 / (16 * 12**3), abs=0.01)
    assert volume_ratio(ball(GRID.centre, 13.2), first) == pytest.approx(1.331, abs=0.02)


def test_dice_after_aligning_centres_measures_shape_alone():
    first = ball(GRID.centre - 11, 10)
    assert dice(first, ball(GRID.centre + 9.3, 10)) == 0
    assert dice(first, ball(GRID.centre + 9.3, 10), align_centres=True) > 0.95
    assert dice(first, ball(GRID.centre + 9.3, 8), align_centres=True) == pytest.approx(2 * 0.512 / 1.512, abs=0.02)


@given(st.sampled_from(Reordering.all()))
def test_dice_does_not_depend_on_storage_order(turn):
    first, second = ball(GRID.centre, 8), ball(GRID.centre + 2, 9)
    assert dice(first, turn.volume(second)) == pytest.approx(dice(first, second))


def test_empty_masks_give_nan_or_zero():
    empty, full = ball(GRID.centre, 0), ball(GRID.centre, 5)
    assert dice(empty, full, align_centres=True) == 0
    assert all(map(math.isnan, (dice(empty, empty), centre_distance(empty, full), volume_ratio(full, empty))))
