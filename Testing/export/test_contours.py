import numpy as np
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from matplotlib.path import Path
from scipy import ndimage

from TR4DMRILib.export.rt.contours import outlines


def area(polygon):
    rows, columns = polygon.T
    return abs(rows @ np.roll(columns, 1) - columns @ np.roll(rows, 1)) / 2


def check_outlines(mask):
    polygons = outlines(mask)
    centres = np.indices(mask.shape).reshape(2, -1).T
    cover = sum((Path(polygon).contains_points(centres).astype(int) for polygon in polygons), np.zeros(mask.size))
    np.testing.assert_array_equal(cover.reshape(mask.shape), mask)
    assert len(polygons) == ndimage.label(mask)[1]
    assert all(len(polygon) >= 4 for polygon in polygons)
    assert 0.99 * mask.sum() <= sum(map(area, polygons)) <= mask.sum()


@settings(max_examples=100)
@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=9)))
def test_outlines_hold_each_pixel_of_the_mask_once_and_no_other(mask):
    check_outlines(mask)


def test_many_holes_that_touch_or_line_up_are_all_kept():
    for seed, share in enumerate(np.linspace(0.5, 0.95, 10)):
        check_outlines(np.random.default_rng(seed).random((24, 20)) < share)


def test_an_island_in_a_hole_is_an_outline_of_its_own():
    distance = np.hypot(*(np.indices((21, 21)) - 10))
    check_outlines((distance < 2) | ((distance > 5) & (distance < 9)))
