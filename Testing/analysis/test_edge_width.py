import numpy as np
import pytest
from scipy import special

from TR4DMRILib.analysis.edge_width import edge_width, skin_edge_width
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume


@pytest.mark.parametrize(("sigma", "spacing"), [(1.4, 0.5), (1.4, 1.5), (2.2, 1.0)])
def test_the_width_of_a_blurred_step_is_its_blur_and_one_difference(sigma, spacing):
    line = 70 * special.ndtr((np.arange(-12, 12, spacing) - 0.3) / sigma)
    assert edge_width(line, spacing) == pytest.approx(np.sqrt(sigma**2 + spacing**2 / 12), rel=0.01)


def test_the_front_skin_is_found_in_any_storage_order_and_its_absence_is_told():
    grid = Grid.centred((3, 120, 120), (5, 1, 1))
    body = Volume(special.ndtr((45 - np.linalg.norm(grid.points()[..., :2] * (0.1, 1), axis=-1)) / 2), grid)
    for order in Reordering.all()[::11]:
        assert skin_edge_width(order.volume(body), (0, 0, 0)) == pytest.approx(2.02, abs=0.02)
    assert skin_edge_width(body.with_array(np.ones(grid.shape)), (0, 0, 0)) is None
    assert skin_edge_width(body, (0, 0, 50)) is None
