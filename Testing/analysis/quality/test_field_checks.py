import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from TR4DMRILib.analysis.quality.field_checks import field_metrics, sliding_surface
from TR4DMRILib.analysis.quality.inverse_consistency import inverse_consistency
from TR4DMRILib.analysis.quality.verdicts import judge
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import one_way_error
from TR4DMRILib.imaging.masks import grown

GRID = Grid.centred((40, 20, 30), 5)
POINTS = GRID.points()
MIDDLE = (np.abs(POINTS) < (60, 40, 60)).all(axis=3)


def upwards(millimetres):
    return Field(millimetres[..., None] * (0, 0, 1), GRID)


def test_a_stretch_has_its_analytic_jacobian_and_a_way_back():
    metrics = field_metrics(upwards(0.2 * POINTS[..., 2]), MIDDLE)
    wanted = {"jacobian_min": 1.2, "jacobian_max": 1.2, "folded_percent": 0, "inverse_consistency_mm": 0}
    assert metrics == pytest.approx(wanted, abs=0.01)


def test_a_fold_shows_in_the_jacobian_and_in_the_round_trip():
    metrics = field_metrics(upwards(-30 * np.tanh(POINTS[..., 2] / 12)), MIDDLE)
    assert metrics["jacobian_min"] < -1
    assert metrics["folded_percent"] == pytest.approx(25, abs=9)
    assert metrics["inverse_consistency_mm"] > 5


def test_sliding_along_a_slanted_surface_is_not_folding_once_the_cavity_is_known():
    inside = POINTS[..., 0] > 0.4 * POINTS[..., 2]
    sliding = Field(inside[..., None] * np.array([12, 0, 30]), GRID)
    assert field_metrics(sliding, MIDDLE)["folded_percent"] > 0
    fine = GRID.with_spacing(2.5)
    for cavity in (Volume(inside, GRID), Volume(fine.points()[..., 0] > 0.4 * fine.points()[..., 2], fine)):
        metrics = field_metrics(sliding, MIDDLE & ~sliding_surface(cavity, GRID))
        assert (metrics["folded_percent"], metrics["inverse_consistency_mm"]) == pytest.approx((0, 0), abs=0.01)


def test_the_one_way_error_is_what_two_opposite_registrations_leave():
    forward = upwards(0.25 * POINTS[..., 2])
    assert one_way_error(forward, upwards(-0.2 * POINTS[..., 2]), Volume(MIDDLE, GRID)) < 1e-3
    assert one_way_error(upwards(np.full(GRID.shape, 9)), upwards(np.full(GRID.shape, -6))) == 3


@given(st.integers(0, 99), st.integers(1, 3))
def test_growing_a_mask_is_dilation_by_a_cube(seed, voxels):
    mask = np.random.default_rng(seed).random((1 + seed % 9, 11, 12)) > 0.99
    np.testing.assert_array_equal(grown(mask, voxels), ndimage.maximum_filter(mask, 2 * voxels + 1))


def test_the_inverse_consistency_error_tells_a_dragged_wall_from_the_viscera():
    viscera, body = POINTS[..., 0] < 0, Volume(np.ones(GRID.shape, bool), GRID)
    forward, backward = upwards(np.full(GRID.shape, 9.0)), upwards(np.where(viscera, -8.0, -2.0))
    metrics = inverse_consistency(forward, backward, viscera, body)
    assert metrics == pytest.approx({"ice_viscera_mm": 1, "ice_wall_mm": 7})
    (record,) = judge([0.0], [metrics | {"local_shift_mm": 0.0, "vic": 1.0}])
    assert record.verdict == "review"
    assert "body wall is 7.0 mm" in record.reasons[0]
