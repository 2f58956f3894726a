import numpy as np
import pytest

from Testing.kspace.radial.test_sense import assert_adjoint, error, fourier_matrix, noise
from TR4DMRILib.kspace.radial.stack_sense import StackSense, stack_weights
from TR4DMRILib.kspace.solvers import largest_eigenvalue


@pytest.mark.parametrize(("shape", "coils"), [((5, 6, 9), 3), ((8, 7, 6), 1)])
def test_the_model_matches_a_direct_sum_and_its_adjoint(shape, coils):
    k = np.random.default_rng(0).uniform(-0.5, 0.5, (90, 3))
    k[:, 0] = np.repeat([-0.4, 0, 0.13, 0.26], [20, 1, 40, 29])
    maps, image, data, weights = noise(coils, *shape), noise(*shape), noise(coils, 90), np.linspace(0.5, 2, 90)
    model = StackSense(maps, k, weights)
    assert error(model.forward(image), (maps * image).reshape(coils, -1) @ fourier_matrix(k, shape).T) < 3e-3
    assert_adjoint(lambda x: weights * model.forward(x), model.back_project, image, data)
    assert error(model.gradient(image, data), model.back_project(model.forward(image) - data)) < 1e-4
    assert error(model.normal()(image), model.back_project(model.forward(image))) < 3e-3


def random_stars(first=-16, delay=0):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (12, 150, 1))
    along, kz = (np.arange(first, 15) + delay) / 32, (np.arange(12)[:, None, None] - 6) / 12
    k = np.stack(np.broadcast_arrays(kz, along * np.sin(angles), along * np.cos(angles)), axis=-1)
    return k.reshape(1800, -1, 3)


def model_of(k, width=None):
    return StackSense(np.ones((1, 12, 16, 16)), k.reshape(-1, 3), stack_weights(k, 12, width).ravel())


@pytest.mark.parametrize(("first", "delay"), [(-16, 0), (-16, 0.4), (0, 0)])
def test_the_weights_grid_a_blob_from_uneven_angles(first, delay):
    k = random_stars(first, delay)
    spectrum = (2 * np.pi * 1.5**2) ** 1.5 * np.exp(-2 * (np.pi * 1.5) ** 2 * (k**2).sum(-1)).reshape(1, -1)
    squares = ((np.indices((12, 16, 16)).T - (6, 8, 8)) ** 2).sum(-1).T
    assert error(model_of(k).back_project(spectrum).real, np.exp(-squares / (2 * 1.5**2))) < 0.03
    assert model_of(k, 16).back_project(spectrum).real[6, 8, 8] == pytest.approx(1, abs=0.02)


def test_given_the_objects_width_few_spokes_keep_the_normal_operator_near_one():
    k = random_stars()[::15]
    plain, evened = (largest_eigenvalue(model_of(k, width).normal(), (12, 16, 16)) for width in (None, 16))
    assert evened < 1.8 < 3 < plain
