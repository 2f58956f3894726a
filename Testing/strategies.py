"""Random geometry and smooth content for property tests."""

import numpy as np
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering

seeds = st.integers(0, 2**31)


@st.composite
def grids(draw, smallest=1, extent=60.0):
    """Grids round the origin: oblique or not, anisotropic, of either handedness."""
    random = np.random.default_rng(draw(seeds))
    shape = [draw(st.integers(smallest, 14)) for _ in range(3)]
    axes = Rotation.random(rng=random).as_matrix() if draw(st.booleans()) else None
    grid = Grid.centred(shape, extent * random.uniform(0.8, 1.2, 3) / shape, random.normal(size=3), axes)
    return draw(st.sampled_from(Reordering.all())).grid(grid)


def smooth_noise(shape, seed, sigma=2.0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma, mode="nearest")
    return (noise / np.abs(noise).max()).astype(np.float32)


def linear_field(grid, seed, strain=0.1, shift=2.0):
    """u(x) = matrix @ x + offset, which linear interpolation holds exactly."""
    random = np.random.default_rng(seed)
    matrix, offset = random.uniform(-strain, strain, (3, 3)), random.uniform(-shift, shift, 3)
    return Field(grid.points() @ matrix.T + offset, grid), matrix, offset
