"""The twins that work in batches, each against a plain way to the same numbers. The batches are made tiny."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from Testing.strategies import seeds
from TR4DMRILib.anatomy.labelling import STEP, descend
from TR4DMRILib.imaging import separable
from TR4DMRILib.imaging.kernels import sampling
from TR4DMRILib.imaging.warp import interpolate, pull
from TR4DMRILib.registration.numerics.sampler import GAIN_STEP, misfit, sample_with_gradient

SHAPES = st.tuples(*[st.integers(1, 6)] * 3)


@pytest.fixture(scope="module", autouse=True)
def tiny_batches():
    with mock.patch.object(sampling, "_BATCH", 29), mock.patch.multiple(separable, _LARGE_PRODUCT=0, _ROWS=2):
        yield


def by_scipy(image, positions, order=1):
    inside = [np.clip(along, 0, size - 1) for along, size in zip(positions, image.shape, strict=True)]
    return ndimage.map_coordinates(image.astype(float), inside, order=order, mode="mirror", prefilter=False)


@given(SHAPES, st.integers(1, 3), st.integers(0, 70), seeds)
def test_samples_at_points(shape, channels, count, seed):
    random = np.random.default_rng(seed)
    volume, to_index = random.random((*shape, channels), np.float32), random.normal(size=(4, 3))
    points = random.normal(size=(count, 3))
    expected = [by_scipy(part, ((points - to_index[3]) @ to_index[:3]).T) for part in np.moveaxis(volume, 3, 0)]
    np.testing.assert_allclose(interpolate.twin(volume, points, to_index).T, expected, atol=1e-5)


@given(SHAPES, SHAPES, SHAPES, st.booleans(), seeds)
def test_warping(shape, field_shape, out_shape, cubic, seed):
    random, out, index = np.random.default_rng(seed), np.empty(out_shape, np.float32), np.indices(out_shape)
    image, vectors, per_mm = (random.random(size, np.float32) for size in (shape, (*field_shape, 3), (3, 3)))
    to_field, to_image = random.normal(size=(3, 2)), random.normal(0.2, 0.5, (3, 4))
    pull.twin(image, vectors, per_mm, to_field, to_image, cubic, out)
    in_field = [scale * along + offset for (scale, offset), along in zip(to_field, index, strict=True)]
    moves = np.array([by_scipy(part, in_field) for part in np.moveaxis(vectors @ per_mm, 3, 0)])
    positions = np.tensordot(to_image, [*index, np.ones(out_shape)], 1) + moves
    np.testing.assert_allclose(out, by_scipy(image, positions, 3 if cubic else 1), atol=1e-5)


@given(SHAPES, SHAPES, st.sampled_from([3, 4]), seeds)
def test_the_misfit_and_its_force(image_shape, shape, channels, seed):
    random, knee = np.random.default_rng(seed), 0.3
    image, geometry = random.random(image_shape, np.float32), random.random((3, 3), np.float32)
    moves = random.normal(0, 2, (channels, *shape)).astype(np.float32)
    weight, target = np.maximum(random.normal(size=(2, *shape)), 0).astype(np.float32)

    def samples(moves):
        rows = zip(geometry, np.indices(shape), moves, strict=False)
        return by_scipy(image, [scale * index + offset + rate * move for (scale, offset, rate), index, move in rows])

    def costs(moves):
        residual = samples(moves) * (1 + GAIN_STEP * moves[3:].sum(axis=0)) - target
        return weight * knee**2 * (np.hypot(1, residual / knee) - 1)

    def slopes(function):
        steps = 1e-7 * np.eye(channels)[..., None, None, None]
        return np.array([function(moves + step) - function(moves - step) for step in steps]) / 2e-7

    arguments, force = (image, geometry, moves, weight), np.ones_like(moves)
    expected = np.array([samples(moves), *slopes(samples)[:3]]) * (weight > 0)
    np.testing.assert_allclose(sample_with_gradient.twin(*arguments), expected, atol=1e-5)
    np.testing.assert_allclose(sample_with_gradient.twin(*arguments, False), expected[:1], atol=1e-5)
    assert misfit.twin(*arguments, target, knee, force) == pytest.approx(costs(moves).sum(), rel=1e-4, abs=1e-6)
    np.testing.assert_allclose(force, 1 + slopes(costs), atol=1e-5)


@given(SHAPES, SHAPES, st.sampled_from([np.float32, np.float64]), seeds)
def test_products_that_skip_zeros(shape, new_shape, kind, seed):
    random = np.random.default_rng(seed)
    matrices = [np.maximum(random.normal(size=size), 0).astype(kind) for size in zip(new_shape, shape, strict=True)]
    array = random.random((2, *shape), np.float32)
    found = separable.along_axes.twin(array, *matrices)
    assert (found.dtype, found.flags.c_contiguous) == (kind, True)
    np.testing.assert_allclose(found, np.einsum("sijk,zi,yj,xk->szyx", array, *matrices, optimize=True), rtol=1e-5)


@given(SHAPES, seeds)
def test_primal_dual_steps(shape, seed):
    values = np.random.default_rng(seed).normal(size=(6, *shape)).astype(np.float32)
    votes, area, strength = values[0], np.abs(values[1]) + 0.1, np.abs(values[2])
    direction, state = values[3:] / np.linalg.norm(values[3:], axis=0), np.zeros((5, *shape), np.float32)
    descend.twin(state[0], state[1:], votes, area, strength, direction, 7)
    shares, ahead, duals = np.zeros(shape), np.zeros(shape), np.zeros((4, *shape))
    for _ in range(7):
        slopes = np.array([np.diff(ahead, axis=axis, append=np.take(ahead, [-1], axis)) for axis in range(3)])
        duals[:3] += STEP * slopes
        duals[:3] *= area / np.maximum(np.linalg.norm(duals[:3], axis=0), area)
        duals[3] = np.clip(duals[3] + STEP * (direction * slopes).sum(axis=0), -strength, strength)
        fluxes = enumerate(duals[:3] + duals[3] * direction)
        push = votes + sum(np.diff(np.delete(flux, -1, n), axis=n, prepend=0, append=0) for n, flux in fluxes)
        new = np.clip(shares + STEP * push, 0, 1)
        ahead, shares = 2 * new - shares, new
    np.testing.assert_allclose(state, [shares, *duals], atol=1e-4)
