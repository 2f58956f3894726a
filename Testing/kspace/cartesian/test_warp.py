import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

from TR4DMRILib.kspace.cartesian.warp import gather, scatter, to_spline, to_spline_adjoint

sizes = st.tuples(*[st.integers(2, 14)] * 3)


def random_case(shape, reach, seed=0):
    rng = np.random.default_rng(seed)
    first, second = (rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape))).astype(np.complex64)
    return first, second, rng.uniform(-reach, reach, (3, *shape)).astype(np.float32)


def adjoint(image, shifts, kernel):
    spline = np.zeros(np.add(image.shape, 3), np.complex64)
    kernel(image, shifts, spline)
    return to_spline_adjoint(spline)


def test_warping_is_cubic_spline_interpolation_that_holds_the_edge():
    image, _, shifts = random_case((9, 12, 7), 3)
    positions = np.clip(np.indices(image.shape) + shifts, 0, np.reshape([8, 11, 6], (3, 1, 1, 1)))
    expected = scipy.ndimage.map_coordinates(image, positions, order=3, mode="mirror")
    np.testing.assert_allclose(gather(to_spline(image), shifts), expected, atol=2e-5)


@given(sizes, st.sampled_from([0, 0.7, 5, 40]), st.integers(0, 99))
def test_the_adjoint_is_exact_even_for_folding_fields(shape, reach, seed):
    first, second, shifts = random_case(shape, reach, seed)
    forward = np.vdot(second, gather(to_spline(first), shifts))
    assert np.vdot(adjoint(second, shifts, scatter), first) == pytest.approx(forward, abs=2e-5 * first.size)


@pytest.mark.parametrize("drift", [0, 9, -9, 60])
def test_compiled_kernels_match_their_twins_on_several_threads(drift):
    image, _, shifts = random_case((40, 23, 25), 2)
    shifts += drift
    spline = to_spline(image)
    np.testing.assert_allclose(gather.compiled(spline, shifts), gather.twin(spline, shifts), atol=1e-4)
    expected = adjoint(image, shifts, scatter.twin)
    np.testing.assert_allclose(adjoint(image, shifts, scatter.compiled), expected, atol=1e-4 * np.abs(expected).max())
