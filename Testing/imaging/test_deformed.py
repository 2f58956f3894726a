import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from Testing.io import compact_results
from Testing.io.scanner_files import oblique_grid
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import Composed, Deformer, coarsened, cropped, sampled
from TR4DMRILib.imaging.fields import compose
from TR4DMRILib.imaging.warp import sample, warp


@pytest.mark.parametrize("shape", [(9, 8, 10), (1, 8, 10)])
@given(seed=st.integers(0, 999), is_parallel=st.booleans(), cubic=st.booleans())
def test_a_part_drawn_alone_is_that_part_of_the_whole(shape, seed, is_parallel, cubic):
    random, grid = np.random.default_rng(seed), oblique_grid(shape)
    coarse = grid.with_spacing(4) if is_parallel else oblique_grid((4, 5, 3), 4, (0, 1, 0))
    sharp = Volume(random.random(shape, np.float32), grid)
    first, then = (Field(random.normal(0, 2, (*coarse.shape, 3)), coarse) for _ in range(2))
    whole = warp(sharp, compose(first, then), cubic=cubic)
    later = Deformer(sharp, cubic=cubic, later=True)(Composed(first, then))

    start = random.integers(0, shape)
    stop = random.integers(start, shape) + 1
    np.testing.assert_allclose(cropped(later, start, stop).array, whole.array[*map(slice, start, stop)], atol=1e-4)
    assert later.drawn is None
    np.testing.assert_array_equal(later.array, whole.array)


def test_points_of_a_frame_need_no_drawing():
    grid, wide = compact_results.GRID, compact_results.WIDE
    sharp, motion = Volume(compact_results.t2_at(wide.points()), wide), compact_results.motion_at(wide.points(), 2)
    link = Field(np.full(motion.shape, compact_results.LINK_MM), wide)
    later = Deformer(sharp, grid, later=True)(Composed(Field(motion, wide), link))
    points = grid.centre + np.random.default_rng(0).normal(0, 2, (50, 3))
    truth = Volume(compact_results.true_frame("t2", 2), grid)
    np.testing.assert_allclose(sampled(later, points), sample(truth, points), atol=1e-3)
    assert later.drawn is None


def test_a_frame_is_coarsened_without_drawing_it_and_detail_does_not_alias():
    fine, coarse = Grid.centred((48, 48, 48), 2), Grid.centred((12, 12, 12), 5, (1, -2, 3))

    def broad(points):
        return np.cos(points @ (0.1, -0.15, 0.2))

    def moves(points):
        return 4 * np.sin(points[..., ::-1] / 30)

    ripple = np.cos(2 * np.pi * fine.points()[..., 2] / 4.5)
    sharp = Volume((broad(fine.points()) + ripple).astype(np.float32), fine)
    later = Deformer(sharp, later=True)(Field(moves(fine.points()), fine))
    found = coarsened(later, coarse).array
    assert later.drawn is None
    np.testing.assert_allclose(found, broad(coarse.points() + moves(coarse.points())), atol=0.05)
