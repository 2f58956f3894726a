import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from Testing.kspace.cardiac import difference_from_bart
from TR4DMRILib.kspace.radial.nufft import Nufft, shift_phases
from TR4DMRILib.kspace.radial.sense import Sense, cg_sense
from TR4DMRILib.kspace.radial.spokes import density_weights, golden_directions
from TR4DMRILib.kspace.radial.temporal import CyclicVariation, phase_differences, phase_differences_adjoint

shapes = st.lists(st.integers(3, 14), min_size=2, max_size=3).map(tuple)


def noise(*shape, seed=0):
    return (np.random.default_rng([seed, *shape]).normal(size=(*shape, 2)) @ (1, 1j)).astype(np.complex64)


def positions(axes, count=200):
    return np.random.default_rng(axes).uniform(-0.5, 0.5, (count, axes))


def fourier_matrix(k, shape, middle=0):
    voxels = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2 - middle
    return np.exp(-2j * np.pi * k @ voxels.T)


def error(value, truth):
    return np.linalg.norm(np.ravel(value) - np.ravel(truth)) / np.linalg.norm(truth)


def assert_adjoint(forward, adjoint, x, y):
    assert abs(np.vdot(y, forward(x)) - np.vdot(adjoint(y), x)) < 1e-5 * np.linalg.norm(y) * np.linalg.norm(forward(x))


@given(shapes)
def test_the_nufft_matches_a_direct_sum_and_its_adjoint(shape):
    k, image = positions(len(shape)), noise(*shape)
    nufft = Nufft(k, shape)
    assert error(nufft.forward(image), fourier_matrix(k, shape) @ image.ravel()) < 3e-3
    assert_adjoint(nufft.forward, nufft.adjoint, image, noise(len(k)))


def test_shifted_samples_are_those_of_a_shifted_middle():
    k, image, offset = positions(3), noise(4, 5, 6).ravel(), np.array([1.5, -2, 0.25])
    shifted = fourier_matrix(k, (4, 5, 6)) @ image * shift_phases(k, offset)
    assert error(shifted, fourier_matrix(k, (4, 5, 6), offset) @ image) < 1e-5


def test_positions_that_would_wrap_are_refused():
    with pytest.raises(ValueError, match="half a cycle"):
        Nufft(np.array([[0.0, 0.51]]), (8, 8))


@given(shapes, st.integers(1, 5))
def test_sense_passes_the_adjoint_test_and_its_gradient_is_that_of_the_misfit(shape, coils):
    weights = np.linspace(0.5, 2, 200)
    model, image, data = Sense(noise(coils, *shape), positions(len(shape)), weights), noise(*shape), noise(coils, 200)
    assert_adjoint(lambda x: weights * model.forward(x), model.back_project, image, data)
    assert error(model.gradient(image, data), model.back_project(model.forward(image) - data)) < 1e-4


@given(shapes, st.integers(1, 3))
def test_the_convolution_is_the_normal_operator_of_a_direct_sum(shape, coils):
    maps, k, weights, image = noise(coils, *shape), positions(len(shape)), np.linspace(0.5, 2, 200), noise(*shape)
    matrices = [fourier_matrix(k, shape) * coil.ravel() for coil in maps]
    direct = sum(matrix.conj().T @ (weights * (matrix @ image.ravel())) for matrix in matrices)
    assert error(Sense(maps, k, weights).normal()(image), direct) < 3e-3


def test_a_narrow_padding_is_exact_only_between_near_voxels():
    model, image = Sense(np.ones((1, 16, 16)), positions(2), np.ones(200)), np.zeros((16, 16), np.complex64)
    image[0, 0] = 1
    narrow, exact = model.normal(1.25)(image), model.normal()(image)
    assert error(narrow[:10, :10], exact[:10, :10]) < 3e-3 < 0.1 < error(narrow, exact)


def test_cg_sense_reaches_the_direct_tikhonov_solution():
    maps, k, data = noise(3, 5, 6), positions(2, 40), noise(3, 40)
    matrix = np.concatenate([fourier_matrix(k, (5, 6)) * coil.ravel() for coil in maps])
    direct = np.linalg.solve(0.1 * matrix.conj().T @ matrix + 2 * np.eye(30), 0.1 * matrix.conj().T @ data.ravel())
    assert error(cg_sense(Sense(maps, k, np.full(40, 0.1)), data, iterations=60, tikhonov=2), direct) < 5e-3


@pytest.mark.slow
def test_cg_sense_of_a_real_cardiac_scan_agrees_with_bart(shared_data, program):
    program("bart")
    assert difference_from_bart(shared_data / "kspace" / "radial-cardiac.mat") < 0.05


@pytest.mark.parametrize("object_voxels", [None, 16**3])
@pytest.mark.parametrize("centre_out", [False, True])
def test_density_weights_grid_a_blob_at_its_true_height(centre_out, object_voxels):
    directions = golden_directions(np.arange(1, 3001))
    if centre_out:
        directions = np.concatenate([directions, -directions])
    k = directions[:, None] * (np.arange(0 if centre_out else -16, 16) / 32)[:, None]
    spectrum = (2 * np.pi * 1.5**2) ** 1.5 * np.exp(-2 * (np.pi * 1.5) ** 2 * (k**2).sum(-1))
    image = Nufft(k.reshape(-1, 3), (16,) * 3).adjoint((spectrum * density_weights(k, object_voxels)).ravel()).real
    assert error(image, np.exp(-((np.indices(image.shape) - 8) ** 2).sum(0) / (2 * 1.5**2))) < 0.02


def test_golden_spokes_do_not_repeat_and_any_run_of_them_is_even():
    directions = golden_directions(np.arange(1, 73_006))
    assert len(np.unique(directions.round(6), axis=0)) == len(directions)
    run = directions[50_000:50_300]
    assert run.T @ run / len(run) == pytest.approx(np.eye(3) / 3, abs=0.01)


def test_phase_differences_pass_the_adjoint_test():
    assert_adjoint(phase_differences, phase_differences_adjoint, noise(5, 7), noise(5, 7, seed=1))


def test_cyclic_variation_lowers_a_step_by_the_known_amount_across_the_wrap():
    step = np.array([1, 1, 0, 0, 0, 0, 0, 0, 1, 1], np.complex64)[:, None] * 1j
    shrink = CyclicVariation(step.shape)
    for _ in range(30):
        smoothed = shrink(step.copy(), 0.3)
    assert smoothed == pytest.approx(np.where(step == 0, 0.6j / 6, 1j - 0.6j / 4), abs=1e-4)
