"""What the fits of a cine's images share, learnt from a few: the patient's place, and the cine's contrast."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.imaging.photometry import TISSUE_FROM
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.registration.contrast import TissueClasses
from TR4DMRILib.registration.guided.beliefs import Course
from TR4DMRILib.registration.guided.placing import likeliest_offset
from TR4DMRILib.registration.guided.plane import Iteration, PlaneFit, PlaneFitter
from TR4DMRILib.registration.guided.transform import ModelTransform
from TR4DMRILib.registration.observation import plane_blur_mm

KEY_IMAGES = 7
"""So many images of a plane, from exhale to inhale, are enough to set up with."""
_ROUGH_MM = 4.0
_PLACING = (*[Iteration(8)] * 4, *[Iteration(_ROUGH_MM)] * 2, *[Iteration(_ROUGH_MM, is_free=True)] * 2)
_SETTLING = (Iteration(_ROUGH_MM, is_free=True), Iteration(0, is_free=True))
_NEAR_MM = 6.0
"""A fit finds an offset of this size by itself."""
_CLEARLY_BETTER = 1.03
_WINDOWS_MM, _CLASSES, _ROUNDS = (40.0, 15.0), 12, 2
_PLANE_IS_WORTH = 2.0
"""In independent images."""


@dataclass(frozen=True)
class KeyImages:
    """(1, rows, columns) images of one plane, in order of the breath's depth, with air at 0 and tissue near 1."""

    grid: Grid
    arrays: Sequence[np.ndarray]


class KeyFits:
    """The planes, and a fit of each key image. ``starts`` are earlier fits, of the same images."""

    def __init__(
        self, reference: Volume, motion: ModelTransform, keys: Sequence[KeyImages],
        starts: Sequence[Sequence[PlaneFit]] | None = None,
    ) -> None:  # fmt: skip
        self.motion, self.course, self._keys = motion, Course(motion.habits), keys
        self.planes = list(ordered_map(lambda each: PlaneFitter(each.grid, reference, motion), keys))
        self.fits = [
            [plane.at_rest(self.course.usual.mean)] * len(each.arrays)
            for plane, each in zip(self.planes, keys, strict=True)
        ]
        for fits, plane, given in zip(self.fits, self.planes, starts or (), strict=False):
            fits[:] = [plane.at_rest(fit.parameters) for fit in given]

    @property
    def agreement(self) -> float:
        return float(np.mean([fit.agreement for fits in self.fits for fit in fits]))

    def fit(self, steps: Sequence[Iteration], search: bool = False) -> KeyFits:
        """Fit the key images further, and learn the parameters' usual values from them."""
        prior = self.course.at_any_time()

        def fitted(which: tuple[int, int]) -> PlaneFit:
            plane, image, start = (
                self.planes[which[0]],
                self._keys[which[0]].arrays[which[1]],
                self.fits[which[0]][which[1]],
            )
            return plane.fit(image, prior, plane.likeliest_depth(image, start) if search else start, steps)

        every = [(plane, n) for plane, fits in enumerate(self.fits) for n in range(len(fits))]
        for (plane, n), fit in zip(every, list(ordered_map(fitted, every)), strict=True):
            self.fits[plane][n] = fit
        worth = min(_PLANE_IS_WORTH * len(self.planes) / len(every), 1)
        self.course.learn([fit.seen for fits in self.fits for fit in fits if fit.seen], worth)
        return self

    def match_contrast(self) -> None:
        """Redraw the reference in each plane's contrast, in turn with fitting to it."""

        def classes_of(plane: PlaneFitter) -> TissueClasses:
            return TissueClasses(plane.sharp, lambda share: blurred(share, plane_blur_mm(plane.grid)), _CLASSES)

        classes = list(ordered_map(classes_of, self.planes))

        def redraw(n: int) -> None:
            scan, weight = _on_reference(self.planes[n], self._keys[n].arrays, self.fits[n])
            self.planes[n].show(classes[n].redrawn(scan, weight, _WINDOWS_MM))

        for _ in range(_ROUNDS):
            list(ordered_map(redraw, range(len(self.planes))))
            self.fit(_SETTLING[1:] * 2)


def set_up(reference: Volume, model: MotionModel, keys: Sequence[KeyImages]) -> KeyFits:
    """``reference`` has no shading, air at 0 and tissue near 1."""
    rough = blurred(reference, _ROUGH_MM / 4, _ROUGH_MM)
    middle = rough.grid.to_world(np.argwhere(rough.array > TISSUE_FROM).mean(axis=0))
    small = [_coarser(each) for each in keys]

    def placed(offset: np.ndarray) -> KeyFits:
        return KeyFits(rough, ModelTransform(model, middle, offset), small).fit(_PLACING, search=True)

    usual = [Volume(each.arrays[len(each.arrays) // 2], each.grid) for each in small]
    best, offset = placed(np.zeros(3)), likeliest_offset(usual, warp(rough, model.mean.joined()))
    if np.linalg.norm(offset) > _NEAR_MM and (other := placed(offset)).agreement > _CLEARLY_BETTER * best.agreement:
        best = other

    # The model is moved to where the patient lies, and what is left of the shift is small enough to be added.
    shift, starts = best.course.usual.mean[best.motion.shift], best.fits
    for fit in itertools.chain(*starts):
        fit.parameters[best.motion.shift] -= shift
    ready = KeyFits(reference, ModelTransform(model, middle, best.motion.offset + shift), keys, starts).fit(_SETTLING)
    ready.match_contrast()
    return ready


def _coarser(keys: KeyImages) -> KeyImages:
    grid = keys.grid.with_spacing(np.maximum(keys.grid.spacing, _ROUGH_MM))
    return KeyImages(grid, [coarsen(Volume(array, keys.grid), grid).array for array in keys.arrays])


def _on_reference(
    plane: PlaneFitter, images: Sequence[np.ndarray], fits: Sequence[PlaneFit]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the images, with each pixel put back where its tissue lies on the slab; and that mean's weight."""
    shape = plane.sharp.grid.shape
    places = [plane.places(fit) for fit in fits]
    values = np.concatenate([image[seen] for image, (seen, _) in zip(images, places, strict=True)])
    index = np.concatenate([index for _, index in places])
    low = np.clip(index.astype(int), 0, np.array(shape) - 2)
    first, part = np.ravel_multi_index(tuple(low.T), shape), (index - low).T.astype(np.float32)
    total, weight = np.zeros((2, np.prod(shape)), np.float32)
    for corner in itertools.product((0, 1), repeat=3):
        shares = np.prod([along if is_far else 1 - along for along, is_far in zip(part, corner, strict=True)], axis=0)
        voxels = first + np.ravel_multi_index(corner, shape)
        total += np.bincount(voxels, shares * values, len(total))
        weight += np.bincount(voxels, shares, len(total))
    return (total / (weight + np.float32(1e-6))).reshape(shape), np.minimum(3 * weight, 3).reshape(shape)
