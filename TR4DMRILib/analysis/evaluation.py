"""How well a reconstruction keeps a tumour, by the measures of Nie 2020 (Tables 1 to 4)."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.analysis.metrics import centre_distance, dice, ssim, volume_ratio
from TR4DMRILib.anatomy.diaphragm import diaphragm_offsets
from TR4DMRILib.anatomy.domes import dome_columns
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.correlation import vic
from TR4DMRILib.imaging.warp import resample, sample


@dataclass(frozen=True)
class TumourAgreement:
    """``aligned_dice`` is taken after moving one centre onto the other, so it measures size and shape alone."""

    centre_mm: float
    volume_ratio: float
    dice: float
    aligned_dice: float


@dataclass(frozen=True)
class BoxSimilarity:
    ssim: float
    vic: float


def compare_tumours(mask: Volume, original: Volume) -> TumourAgreement:
    """A tumour's mask in a reconstructed frame against its mask in the original image, or the truth."""
    return TumourAgreement(
        centre_distance(mask, original),
        volume_ratio(mask, original),
        dice(original, mask),
        dice(original, mask, align_centres=True),
    )


def diaphragm_matched_frame(frames: Iterable[Volume], original: Volume) -> tuple[int, dict[str, float | None]]:
    """The frame whose domes are nearest those of ``original``, and its left and right mismatch in mm."""
    first = next(rest := iter(frames))
    original = resample(original, first.grid)
    columns = dome_columns(original)
    offsets = [diaphragm_offsets(original, frame, columns) for frame in itertools.chain([first], rest)]
    sizes = [[abs(offset) for offset in sides.values() if offset is not None] for sides in offsets]
    if not any(sizes):
        raise InputError(original.source.label, "no diaphragm was found", "Use images that show a dome")
    best = min(range(len(sizes)), key=lambda n: (-len(sizes[n]), sum(sizes[n])))
    return best, offsets[best]


def tumour_box_similarity(
    frame: Volume, original: Volume, *, centre: ArrayLike, original_centre: ArrayLike, voxels: int = 30
) -> BoxSimilarity:
    """SSIM and VIC in a box round the tumour, once its LPS ``centre`` in the frame is moved onto that in ``original``.

    The box has ``voxels`` a side on the grid of ``original``, and is cut to that grid.
    """
    for volume, point in ((frame, centre), (original, original_centre)):
        if not volume.grid.contains(point):
            raise InputError(volume.source.label, "the tumour's centre is outside the image", "Give it in LPS mm")
    first = np.rint(original.grid.to_index(original_centre) - (voxels - 1) / 2).astype(int)
    start, stop = np.maximum(first, 0), np.minimum(first + voxels, original.grid.shape)
    box = original.array[tuple(map(slice, start, stop))]
    moved = sample(frame, original.grid.window(start, stop).points() + np.subtract(centre, original_centre))
    return BoxSimilarity(ssim(moved, box), vic(moved, box))
