"""The reference, prepared for registration."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.anatomy.breaths import initial_breaths
from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coverage import completed
from TR4DMRILib.imaging.photometry import normalised
from TR4DMRILib.imaging.separable import positions
from TR4DMRILib.imaging.shading import flattened
from TR4DMRILib.registration.spline import Spline


@dataclass(frozen=True)
class MovingImage:
    """``image`` has no coil shading, air at 0 and tissue at 1. ``known`` masks what was imaged, unless all was.

    Masks come from ``anatomy``, in which only air is dark.
    """

    image: Volume
    known: Volume | None
    anatomy: Volume
    outline: Outline

    @classmethod
    def of(cls, reference: Volume, frame: Volume) -> MovingImage:
        """Both are in axial order. The cine's ``frame`` shows whether zeros in the reference cut the body."""
        image, known = completed(reference, frame)
        image = image.with_array(normalised(flattened(image).array))
        return cls(image, known, image, Outline.of(image))

    def in_contrast(self, image: Volume) -> MovingImage:
        """With another contrast's ``image``. Suppressed fat, or muscle beside bright fluid, is dark in only one."""
        anatomy = image.with_array(np.maximum(image.array, self.image.array))
        return MovingImage(image, self.known, anatomy, Outline.of(anatomy))

    def breaths(self, spline: Spline) -> list[np.ndarray]:
        """The coefficients of the initial guesses, one for each depth of breath."""
        lungs = self.outline.lungs
        along_z = np.eye(spline.channels, 1, dtype=np.float32)[..., None, None]
        profiles = initial_breaths(lungs, positions(spline.knots, lungs.grid)[0]) if spline.knots.shape[0] > 1 else []
        shape = spline.zeros().shape
        return [np.broadcast_to(along_z * profile.astype(np.float32)[:, None, None], shape) for profile in profiles]
