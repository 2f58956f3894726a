import numpy as np
import pytest

from TR4DMRILib.kspace.radial.half_precision import HalfPrecision


@pytest.mark.parametrize("scale", [0, 1e-20, 1, 1e20])
@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_values_of_any_scale_come_back_to_one_part_in_two_thousand(scale, kind):
    rng = np.random.default_rng(0)
    array = (scale * rng.choice([-1, 1], (5, 8)) * 10 ** rng.uniform(-8, 0, (5, 8))).astype(np.float32).view(kind)
    restored = HalfPrecision(array).restored()
    assert restored.dtype == kind
    np.testing.assert_allclose(restored.view(np.float32), array.view(np.float32), rtol=1 / 2000)
