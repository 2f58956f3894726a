import numpy as np
from hypothesis import given

from Testing.strategies import grids, linear_field, seeds
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.fields import compose, field_at, invert, jacobian, to_frame

POINTS = np.random.default_rng(0).uniform(-8, 8, (20, 3))


@given(grids(smallest=3, extent=200), seeds)
def test_points_follow_the_true_inverse_and_not_the_negative(grid, seed):
    field, matrix, offset = linear_field(grid, seed, strain=0.25, shift=8)
    expected = np.linalg.solve(np.eye(3) + matrix, (POINTS - offset).T).T
    np.testing.assert_allclose(to_frame(field, POINTS), expected, atol=0.01)


@given(grids(smallest=3, extent=60), grids(smallest=3, extent=400), seeds)
def test_composition_is_the_product_of_the_maps(grid, other, seed):
    (first, a, s), (then, b, t) = linear_field(grid, seed), linear_field(other, seed + 1)
    between = POINTS + POINTS @ a.T + s
    np.testing.assert_allclose(field_at(compose(first, then), POINTS), between + between @ b.T + t - POINTS, atol=1e-3)


@given(grids(smallest=2), seeds)
def test_the_jacobian_is_the_determinant_in_any_orientation(grid, seed):
    field, matrix, _ = linear_field(grid, seed, strain=0.6)
    np.testing.assert_allclose(jacobian(field), np.linalg.det(np.eye(3) + matrix), atol=1e-4)


def test_a_threefold_compression_is_inverted():
    grid = Grid.centred((40, 4, 4), 5)
    inverse = invert(Field(grid.points() * (0, 0, 2), grid))
    np.testing.assert_allclose(inverse.vectors, grid.points() * (0, 0, -2 / 3), atol=0.01)


def test_points_beside_a_slanted_sliding_surface_stay_on_their_side():
    grid = Grid.centred((60, 4, 60), 5)
    x, _, z = np.moveaxis(grid.points(), 3, 0)
    field = Field((x < 0.5 * z)[..., None] * np.array([20, 0, 40]), grid)
    found = to_frame(field, [(-8, 0, 0), (8, 0, 0)])
    np.testing.assert_allclose(found, [(-28, 0, -40), (8, 0, 0)], atol=0.05)
