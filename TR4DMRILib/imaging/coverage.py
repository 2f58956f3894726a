"""Telling the zeros where nothing was imaged from anatomy. Padding, resampling and masking leave them."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import grown, mask_on
from TR4DMRILib.imaging.photometry import TISSUE_FROM, normalised

_LEAST_CUT_MM = 12.0
"""Zeros this deep in the other image's tissue cut the body. Less may be skin that has moved."""


def blank(volume: Volume) -> np.ndarray:
    """The boolean (z, y, x) mask of solid zeros that reach the image's border. Noise leaves only single ones."""
    zero = volume.array == 0
    solid = ~grown(~zero, 1)
    # Padding may be a single plane.
    for axis in np.flatnonzero(np.array(zero.shape) > 1).tolist():
        for end in (0, -1):
            np.moveaxis(solid, axis, 0)[end] |= np.take(zero, end, axis).all()
    if not solid.any():
        return solid
    parts, count = ndimage.label(grown(solid, 1) & zero)
    outer = np.zeros(count + 1, bool)
    for axis in np.flatnonzero(np.array(zero.shape) > 1).tolist():
        outer[np.take(parts, (0, -1), axis)] = True
    outer[0] = False
    return outer[parts]


def unseen(image: Volume, other: Volume) -> np.ndarray:
    """The voxels of ``image`` that say nothing of ``other``: the `blank`, and the mixed ones where it cuts tissue."""
    zeros = blank(image)
    return zeros | grown(zeros & mask_on(_tissue(other), image.grid).array, 1) if zeros.any() else zeros


def completed(image: Volume, other: Volume) -> tuple[Volume, Volume | None]:
    """The image, continued into any `blank` that cuts through the body that ``other`` shows, and what is known of it.

    Such a cut would otherwise be taken for skin. The mask is None if there is none.
    """
    zeros, tissue = blank(image), _tissue(other)
    if not zeros.any() or zeros.all():
        return image, None
    deep = tissue.with_array(~grown(~tissue.array, _LEAST_CUT_MM / tissue.grid.spacing))
    cut = zeros & mask_on(deep, image.grid).array
    if not cut.any():
        return image, None
    unknown = grown(zeros & grown(cut, 4 * _LEAST_CUT_MM / image.grid.spacing), 1)
    if unknown.all():
        return image, None
    nearest = ndimage.distance_transform_edt(unknown, image.grid.spacing, False, True)
    return image.with_array(image.array[tuple(nearest)]), image.with_array(~unknown)


def _tissue(volume: Volume) -> Volume:
    return volume.with_array(normalised(volume.array) > TISSUE_FROM)
