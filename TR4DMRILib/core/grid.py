"""Where voxels are in the patient."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.errors import wrong_type

RAS_TO_LPS = np.array([-1.0, -1.0, 1.0])
SIDES = (("right", "left"), ("anterior", "posterior"), ("inferior", "superior"))
"""Where X, Y and Z lead as they fall and as they rise. Stored text uses these words, which need no convention."""


def sides_in_words(lps_mm: Iterable[float]) -> str:
    """A point or a shift, such as "12.0 mm left, 30.5 mm posterior, 4.0 mm inferior"."""
    return ", ".join(f"{abs(mm):.1f} mm {sides[int(mm >= 0)]}" for mm, sides in zip(lps_mm, SIDES, strict=True))


def range_in_words(lps_mm: Iterable[float]) -> str:
    return "LR {:.1f}, AP {:.1f}, SI {:.1f} mm".format(*lps_mm)


def size_in_words(grid: Grid) -> str:
    return f"shape {grid.shape} at {' x '.join(f'{mm:.3g}' for mm in grid.spacing)} mm"


def as_numbers(name: str, values: ArrayLike) -> np.ndarray:
    """The argument of that name as an array, or its refusal."""
    try:
        array = np.asarray(values)
        if array.dtype == object:  # such as a row of a table that also has text
            array = np.array(array.tolist())
    except (TypeError, ValueError):
        raise wrong_type(name, values, "numbers, in rows of one length") from None
    if array.dtype.kind not in "biuf":
        raise wrong_type(name, values, "numbers")
    return array


def check_grid(name: str, grid: object) -> None:
    if not isinstance(grid, Grid):
        raise wrong_type(name, grid, "a Grid, such as another image's")


def check_voxels(name: str, array: np.ndarray, grid: Grid, components: tuple[int, ...] = ()) -> None:
    """Refuse what is no array on that grid."""
    check_grid("grid", grid)
    if not hasattr(array, "dtype"):
        raise wrong_type(name, array, "a NumPy array. read_volume and read_field take SimpleITK and nibabel images")
    if array.shape != (*grid.shape, *components):
        turned = ". Arrays are indexed (z, y, x)" * (array.shape[:3] == grid.shape[::-1] != grid.shape)
        raise ValueError(f"an array of shape {array.shape} does not fit a grid of shape {grid.shape}{turned}")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Grid:
    """A regular lattice of voxel centres, in LPS millimetres.

    Arrays, indices, ``shape`` and ``spacing`` are ordered (z, y, x), slowest axis first. Points and vectors are
    (L, P, S). ``affine`` is the 4 x 4 matrix that takes (x, y, z, 1) indices to LPS.
    The axes are perpendicular, of either handedness. A single slice has size 1 along one axis.

    **Never give it a nibabel affine.** That leads to RAS, and would exchange left with right and front with back
    without any error. Use `from_nibabel`, or give the whole image to `read_volume`.
    """

    shape: tuple[int, int, int]
    affine: np.ndarray

    def __init__(self, shape: ArrayLike, affine: ArrayLike) -> None:
        sizes = tuple(int(size) for size in as_numbers("shape", shape).ravel())
        matrix = np.array(as_numbers("affine", affine), dtype=np.float64)
        if len(sizes) != 3 or min(sizes) < 1:
            raise ValueError(f"a grid needs three positive sizes, not {sizes}")
        if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
            raise ValueError("the position or orientation is not finite")
        lengths = np.linalg.norm(matrix[:3, :3], axis=0)
        if lengths.min() < 1e-6:
            raise ValueError("the voxel spacing is zero")
        direction = matrix[:3, :3] / lengths
        if np.abs(direction.T @ direction - np.eye(3)).max() > 2e-3:
            raise ValueError("the axes are not perpendicular")
        matrix.flags.writeable = False
        object.__setattr__(self, "shape", sizes)
        object.__setattr__(self, "affine", matrix)

    def __repr__(self) -> str:
        return f"<Grid: {size_in_words(self)}, centre ({', '.join(f'{mm:z.1f}' for mm in self.centre)}) LPS>"

    @classmethod
    def from_nibabel(cls, shape: ArrayLike, affine: ArrayLike) -> Grid:
        """The grid of a nibabel image's ``shape``, which starts (x, y, z), and ``affine``, which leads to RAS mm.

        That image's array fits it once transposed: ``Volume(data.T, grid)``.
        """
        in_ras = cls(as_numbers("shape", shape).ravel()[2::-1], affine)
        return cls(in_ras.shape, np.diag([*RAS_TO_LPS, 1]) @ in_ras.affine)

    @classmethod
    def centred(
        cls, shape: ArrayLike, spacing: ArrayLike, centre: ArrayLike = (0, 0, 0), axes: ArrayLike | None = None
    ) -> Grid:
        """The grid whose middle is at ``centre``. ``axes`` is as the property; the default is axial."""
        unit = np.eye(3)[::-1] if axes is None else as_numbers("axes", axes)
        steps = unit * np.broadcast_to(as_numbers("spacing", spacing), 3)[:, None]
        affine = np.eye(4)
        affine[:3, :3] = steps[::-1].T
        affine[:3, 3] = as_numbers("centre", centre) - (as_numbers("shape", shape) - 1) / 2 @ steps
        return cls(shape, affine)

    @property
    def steps(self) -> np.ndarray:
        """Row n is the LPS step from one voxel to the next along array axis n."""
        return self.affine[:3, :3].T[::-1]

    @property
    def per_mm(self) -> np.ndarray:
        """The inverse of `steps`: it takes a row of LPS millimetres to array indices."""
        return self._derived[0].copy()

    @property
    def spacing(self) -> np.ndarray:
        """Millimetres between voxels along the array's axes (z, y, x)."""
        return self._derived[1].copy()

    @functools.cached_property
    def _derived(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.inv(self.steps), np.linalg.norm(self.steps, axis=1)

    @property
    def axes(self) -> np.ndarray:
        """Row n is the LPS unit vector of array axis n."""
        return self.steps / self.spacing[:, None]

    @property
    def origin(self) -> np.ndarray:
        """The centre of the first voxel."""
        return self.affine[:3, 3]

    @property
    def centre(self) -> np.ndarray:
        return self.to_world((np.array(self.shape) - 1) / 2)

    @property
    def extent(self) -> np.ndarray:
        """The field of view in millimetres along the array's axes."""
        return self.spacing * self.shape

    @property
    def voxel_ml(self) -> float:
        return float(np.prod(self.spacing)) / 1000

    @property
    def is_slice(self) -> bool:
        return 1 in self.shape

    def to_world(self, index: ArrayLike) -> np.ndarray:
        """LPS points of (..., 3) array indices, which may be fractional."""
        return as_numbers("index", index) @ self.steps + self.origin

    def to_index(self, points: ArrayLike) -> np.ndarray:
        """Fractional array indices of (..., 3) LPS points."""
        return (as_numbers("points", points) - self.origin) @ self.per_mm

    def index_map(self, other: Grid) -> np.ndarray:
        """The 3 x 4 matrix that takes this grid's (z, y, x, 1) indices to indices of ``other``."""
        check_grid("other", other)
        return _index_map(self, other).copy()

    def points(self) -> np.ndarray:
        """Every voxel centre, as float32 (z, y, x, 3)."""
        z, y, x = (np.outer(np.arange(size), step) for size, step in zip(self.shape, self.steps, strict=True))
        return (z + self.origin).astype(np.float32)[:, None, None] + (y[:, None] + x).astype(np.float32)

    def corners(self) -> np.ndarray:
        """The centres of the eight corner voxels."""
        return self.to_world(list(itertools.product(*[(0, size - 1) for size in self.shape])))

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Whether each point is in the field of view, which reaches half a voxel past the outer centres."""
        index = self.to_index(points)
        return np.asarray(((index >= -0.5) & (index <= np.array(self.shape) - 0.5)).all(axis=-1))

    def window(self, start: ArrayLike, stop: ArrayLike) -> Grid:
        """The same lattice from index ``start`` up to ``stop``; both may lie outside this grid."""
        start, stop = as_numbers("start", start).ravel(), as_numbers("stop", stop).ravel()
        return _window(self, tuple(start.tolist()), tuple(stop.tolist()))

    def shifted(self, shift_mm: ArrayLike) -> Grid:
        """The same voxels, moved by an LPS vector."""
        affine = self.affine.copy()
        affine[:3, 3] += as_numbers("shift_mm", shift_mm)
        return Grid(self.shape, affine)

    def with_spacing(self, spacing: ArrayLike) -> Grid:
        """The same field of view in voxels of about the given size. A single slice stays one."""
        counts = np.round(self.extent / as_numbers("spacing", spacing) + 1e-3)
        shape = np.where(np.array(self.shape) == 1, 1, np.maximum(counts, 2))
        return _divided(self, *shape.tolist())

    def matches(self, other: Grid, tolerance_mm: float = 1e-2) -> bool:
        """Whether the two grids put every voxel in the same place."""
        if self is other:
            return True
        check_grid("other", other)
        limit = as_numbers("tolerance_mm", tolerance_mm)
        return self.shape == other.shape and bool(np.abs(self.corners() - other.corners()).max() <= limit)


# These are kept, because every frame asks for the same few.


@functools.lru_cache(maxsize=64)
def _index_map(grid: Grid, other: Grid) -> np.ndarray:
    return np.column_stack([(grid.steps @ other.per_mm).T, other.to_index(grid.origin)])


@functools.lru_cache(maxsize=64)
def _window(grid: Grid, start: tuple[float, ...], stop: tuple[float, ...]) -> Grid:
    affine = grid.affine.copy()
    affine[:3, 3] = grid.to_world(start)
    return Grid(np.subtract(stop, start), affine)


@functools.lru_cache(maxsize=64)
def _divided(grid: Grid, *shape: float) -> Grid:
    return Grid.centred(shape, grid.extent / shape, grid.centre, grid.axes)
