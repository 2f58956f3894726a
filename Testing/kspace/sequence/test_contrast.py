import numpy as np
import pytest

from TR4DMRILib.kspace.sequence.contrast import TUBES_MS, compare_orders, echo_map
from TR4DMRILib.kspace.sequence.ordering import SamplingSettings


@pytest.fixture(scope="module")
def orders():
    return {order.name: order for order in compare_orders(SamplingSettings())}


def test_an_echo_map_averages_repeats_and_marks_gaps():
    encodes = np.array([[(0, 0), (-1, 1)], [(0, -1), (0, 0)]])
    np.testing.assert_array_equal(
        echo_map(encodes, (2, 3), np.array([10, 20])), [[np.nan, np.nan, 20], [10, 15, np.nan]]
    )


def test_the_linear_orders_tubes_show_the_signal_at_the_effective_echo(orders):
    np.testing.assert_allclose(orders["linear"].tubes, SamplingSettings().train.signal(*TUBES_MS.T)[:, 57], rtol=0.02)


def test_rcaspr_is_nearer_to_the_linear_contrast_than_caspr_even_at_the_same_echo_time(orders):
    assert orders["rcaspr"].echo_time_ms == orders["caspr"].echo_time_ms == orders["linear"].echo_time_ms
    assert orders["rcaspr"].contrast_error < 0.018 < orders["caspr"].contrast_error


def test_rcaspr_spreads_a_point_like_linear_along_y_and_less_along_z(orders):
    (linear_z, linear_y), (z, y) = orders["linear"].widths, orders["rcaspr"].widths
    assert linear_y == pytest.approx(1.41, abs=0.02)  # an Airy disc, as decay does not act along y
    assert y == pytest.approx(linear_y, rel=0.03)
    assert z < 0.95 * linear_z
