import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from TR4DMRILib.kspace.cartesian.encoding import CartesianSense, PlaneData
from TR4DMRILib.kspace.cartesian.solvers import MovingSense
from TR4DMRILib.kspace.cartesian.warp import gather, to_spline

shapes = st.tuples(*[st.integers(3, 9)] * 3)


def complex_noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def direct_sum(coil_images, steps):
    """(coils, lines, samples) by the definition: Fourier-series coefficients about voxel N // 2."""
    x, z, y = ((np.arange(size) - size // 2) / size for size in coil_images.shape[1:])
    waves = [np.exp(-2j * np.pi * np.outer(k, at)) for k, at in ((x * len(x), x), (steps[:, 0], z), (steps[:, 1], y))]
    return np.einsum("cxzy,sx,lz,ly->cls", coil_images, *waves, optimize=True) / coil_images[0].size


def random_scan(shape, rng, lines=40):
    steps = rng.integers(shape[1:], size=(lines, 2)) - np.array(shape[1:]) // 2
    return complex_noise(rng, 2, *shape) / 4, steps, complex_noise(rng, 2, lines, shape[0])


@given(shapes)
def test_back_projection_is_the_adjoint_of_the_direct_sum(shape):
    rng = np.random.default_rng(shape)
    (maps, steps, data), image, weights = random_scan(shape, rng), complex_noise(rng, *shape), rng.random(40)
    sense = CartesianSense(PlaneData.from_lines(data, steps, shape), maps)
    forward = np.vdot(data * weights[:, None], direct_sum(maps * image, steps)) * image.size
    assert np.vdot(sense.back_projection(weights[None]), image) == pytest.approx(forward, rel=1e-3)


@given(shapes)
def test_the_moving_gradient_is_that_of_warp_then_direct_sum(shape):
    rng = np.random.default_rng(shape)
    maps, steps, _ = random_scan(shape, rng)
    shifts, states = rng.uniform(-2, 2, (3, 3, *shape)).astype(np.float32), rng.integers(3, size=40)
    weights = 1.0 * (states == np.arange(3)[:, None])
    repeats = (steps[:, None] == steps).all(axis=2).sum(axis=1)

    def forward(image):
        seen = [direct_sum(maps * gather(to_spline(image), shift), steps) for shift in shifts]
        return np.choose(states[:, None], seen)

    first, second = complex_noise(rng, 2, *shape)
    data = forward(first)
    moving = MovingSense(CartesianSense(PlaneData.from_lines(data, steps, shape), maps), weights, shifts)
    expected = np.vdot(data / repeats[:, None], forward(second)) * first.size
    assert np.vdot(-moving.gradient(0 * first), second) == pytest.approx(expected, rel=1e-3)
    np.testing.assert_allclose(moving.gradient(first), 0, atol=1e-4)


@given(shapes, shapes)
def test_cropping_k_space_keeps_the_centre_voxel_and_the_intensity(shape, added):
    full = np.add(shape, added)
    steps = np.indices(full[1:]).reshape(2, -1).T - full[1:] // 2

    def wave(sizes):
        x, z, y = np.ix_(*[2 * np.pi * (np.arange(size) - size // 2) / size for size in sizes])
        return (3 + np.sin(x) + np.cos(z + 1) * np.sin(y))[None]

    data = PlaneData.from_lines(direct_sum(wave(full), steps), steps, shape)
    np.testing.assert_allclose(data.coil_images(np.ones(len(data.kept))), wave(shape), atol=1e-4)


def test_coils_that_repeat_each_other_change_nothing():
    rng = np.random.default_rng(0)
    (maps, steps, data), image = random_scan((4, 6, 5), rng), complex_noise(rng, 1, 4, 6, 5)
    spread = np.linalg.qr(complex_noise(rng, 5, 2))[0]
    few, many = (
        CartesianSense(PlaneData.from_lines(np.tensordot(mix, data, 1), steps, (4, 6, 5)), np.tensordot(mix, maps, 1))
        for mix in (np.eye(2, dtype=np.complex64), spread)
    )
    weights = np.ones((1, 40))
    density = few.data.density(weights)
    np.testing.assert_allclose(many.normal(image, density), few.normal(image, density), atol=1e-4)
    np.testing.assert_allclose(many.back_projection(weights), few.back_projection(weights), atol=1e-3)
