"""The observation: what a scan would see of a deformed sharp image."""

from __future__ import annotations

import weakref
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.separable import blurred, blurred_onto, gaussian_matrices, transform
from TR4DMRILib.imaging.warp import Warper
from TR4DMRILib.registration.numerics.sampler import Sampler

_COARSEST_MM = 15.0
"""Levels are added until voxels are this large, which finds motion of a few centimetres."""
_MOTION_BLURS = (0.12, 0.22, 0.33, 0.45)
"""The shares of a whole breath's path that one frame may blur over."""
_THINNEST_MM = 2.0
"""Of a slab's layers."""
_PIXEL_BLUR = 0.4
"""The deviation, in pixels, of a 2D cine's point spread."""


@dataclass(frozen=True)
class Observation:
    """A scan's voxels, which may be one slice through a volume, and its point spread or slice profile.

    Images lie on grids parallel to ``grid``; `of_plane` turns them so. The blur is narrow beside the knots of a
    transform, so it is applied once, before the image is deformed.
    """

    grid: Grid
    blur: Callable[[Volume], Volume] | None = None
    _blurred: MutableMapping[Volume, Volume] = field(default_factory=weakref.WeakKeyDictionary, repr=False)

    @classmethod
    def of_plane(cls, plane: Grid) -> Observation:
        """A selected slice (1, rows, columns) at any angle. It sees images that are on a `slab` round it."""

        def blur(image: Volume) -> Volume:
            # Linear samples between layers are smoother than those on one, which would draw a fit to or from them.
            layers = image.grid.with_spacing(image.grid.spacing * (0.5, 1, 1))
            return blurred_onto(image, layers, plane_blur_mm(plane))

        return cls(plane, blur)

    def on(self, grid: Grid) -> Observation:
        """The same scan at some of its voxels."""
        return replace(self, grid=grid)

    def blurred(self, image: Volume) -> Volume:
        if self.blur is not None and image not in self._blurred:
            self._blurred[image] = self.blur(image)
        return self._blurred.get(image, image)

    def view(self, image: Volume, known: Volume | None = None) -> View:
        """``known`` masks what was imaged of ``image``, unless all was."""
        return View(self.blurred(image), self.grid, known)


def plane_blur_mm(plane: Grid) -> np.ndarray:
    """The deviations of a 2D cine's slice profile and point spread."""
    return plane.spacing * (12**-0.5, _PIXEL_BLUR, _PIXEL_BLUR)


def slab(plane: Grid, low_mm: np.ndarray, high_mm: np.ndarray) -> Grid:
    """What a plane (1, rows, columns) can show of tissue that moves between these bounds along its three axes."""
    spacing = np.array([max(plane.spacing[0] / 3, _THINNEST_MM), *plane.spacing[1:]])
    thin = Grid.centred(plane.shape, spacing, plane.centre, plane.axes)
    return thin.window(np.floor(low_mm / spacing), np.ceil(high_mm / spacing) + plane.shape)


class Level:
    """A view at one resolution: ``number`` 0 is the scan's own, and the others have voxels of ``spacing_mm``."""

    def __init__(self, view: View, number: int, spacing_mm: float) -> None:
        self._image, self._known, self._sigma_mm = view.image, view.known, spacing_mm / 2
        self.number, self.grid, self._shrink = number, view.grid, None
        if number:
            self.grid = view.grid.with_spacing(np.maximum(view.grid.spacing, spacing_mm))
            self._shrink = gaussian_matrices(view.grid, self.grid, self._sigma_mm)
        self.voxel_mm = float(self.grid.spacing[np.array(self.grid.shape) > 1].min())
        self.motion_blurred: list[Sampler] = []

    @cached_property
    def sampler(self) -> Sampler:
        image, known, sigma = self._image, self._known, self._sigma_mm
        if self.number:
            image, known = blurred(image, sigma, sigma), known and blurred(known, sigma, sigma)
        return Sampler(image, self.grid, known)

    def shrink(self, array: np.ndarray) -> np.ndarray:
        """An array on the scan's grid, at this resolution."""
        array = np.ascontiguousarray(array, np.float32)
        return array if self._shrink is None else transform(array, self._shrink)


class View:
    """One image as an observation sees it, on levels that are each twice as coarse as the one before."""

    def __init__(self, image: Volume, grid: Grid, known: Volume | None = None) -> None:
        self.image, self.grid, self.known = image, grid, known
        self.levels = [Level(self, 0, 0)]
        spacing = self.levels[0].voxel_mm
        while spacing < _COARSEST_MM and 2 * spacing <= grid.extent.max() / 8:
            spacing *= 2
            self.levels.append(Level(self, len(self.levels), spacing))

    def __call__(self, moves: np.ndarray) -> np.ndarray:
        """What the scan would show (z, y, x) under moves on its grid."""
        return self.levels[0].sampler.shaded(moves)

    def level(self, number: int) -> Level:
        return self.levels[min(number, len(self.levels) - 1)]

    def allow_motion_blur(self, path: Field) -> None:
        """Also keep the image smeared over several shares of a breath's ``path``, which lies on the reference."""
        length, finest = float(np.percentile(np.linalg.norm(path.vectors, axis=3), 90)), self.levels[0]
        warper = Warper(self.image)

        def smeared(share: float) -> Sampler:
            count = int(np.clip(np.ceil(share * length / finest.voxel_mm), 2, 4))
            offsets = share * np.linspace(-1, 1, count) * np.sqrt((count - 1) / (count + 1)) / 2  # as wide as a box
            total = reduce(np.add, (warper(Field(offset * path.vectors, path.grid)).array for offset in offsets))
            return Sampler(self.image.with_array(total / np.float32(count)), self.grid)

        shares = [share for share in _MOTION_BLURS if share * length > 0.5 * finest.voxel_mm]
        finest.motion_blurred = list(ordered_map(smeared, shares))
