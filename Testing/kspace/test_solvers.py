import numpy as np
import pytest

from TR4DMRILib.kspace.solvers import conjugate_gradient, fista, largest_eigenvalue

RNG = np.random.default_rng(0)
MATRIX = (RNG.normal(size=(30, 8)) + 1j * RNG.normal(size=(30, 8))).astype(np.complex64)
NORMAL = MATRIX.conj().T @ MATRIX
RIGHT = (RNG.normal(size=8) + 1j * RNG.normal(size=8)).astype(np.complex64)


@pytest.mark.parametrize("start", [None, np.ones(8)])
def test_conjugate_gradient_reaches_the_direct_solution_and_stays_there(start):
    solution = conjugate_gradient(NORMAL.dot, RIGHT, iterations=200, weight=3, start=start)
    assert solution == pytest.approx(np.linalg.solve(NORMAL + 3 * np.eye(8), RIGHT), abs=1e-5)


def test_no_data_gives_an_empty_image():
    assert not conjugate_gradient(NORMAL.dot, 0 * RIGHT, iterations=3).any()


def test_power_iteration_finds_the_largest_eigenvalue():
    assert largest_eigenvalue(NORMAL.dot, (8,), iterations=80) == pytest.approx(np.linalg.eigvalsh(NORMAL)[-1], 1e-3)


def test_fista_solves_a_lasso_whose_answer_is_known():
    gains, data = np.array([1, 0.1, 0.5]), np.array([3, -2, 0.05])

    def shrink(x, step):
        return np.sign(x) * np.maximum(np.abs(x) - 0.1 * step, 0)

    solution = fista(lambda x: gains * x - data, shrink, np.zeros(3), step=1, iterations=100)
    assert solution == pytest.approx([2.9, -19, 0], abs=0.01)
