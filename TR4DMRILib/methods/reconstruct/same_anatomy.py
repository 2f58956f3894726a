"""Whether a further scan shows the breath-hold's patient, judged from the images alone.

A smooth registration can lay any two torsos on each other, but not their vessels, ribs and organs' edges. So one
patient's images agree much better as registered than when one is moved a little aside, and two patients' do not.
That ratio hardly depends on contrast or noise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import fft

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.correlation import LocalAgreement
from TR4DMRILib.imaging.fields import resample_field
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.photometry import normalised
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.registration.api import BetweenContrasts, WholeBody

SAME_FROM, OTHER_BELOW = 1.45, 1.25
"""Of `DetailMatch.ratio`. ``Testing/benchmarks/same_patient.py`` measures both sides."""
_ASIDE_MM, _BORDER_MM = 12.0, 8.0
_ENOUGH_ML, _ENOUGH_DETAIL = 500.0, 2.0
_SEARCH_MM, _FURTHEST_MM, _EDGE_NOISE = 5.0, 70.0, 0.03


@dataclass(frozen=True)
class DetailMatch:
    """``ratio`` is how many times better two images agree as registered than aside.

    It ``can_tell`` if they share enough of the body, and each has detail enough to be told from itself aside.
    """

    ratio: float
    can_tell: bool

    @classmethod
    def of(cls, registered: WholeBody) -> DetailMatch:
        moving, fixed, grid = registered.reference, registered.target, registered.body.grid
        moves, points = resample_field(registered.field, grid), grid.points()
        imaged = (fixed.grid.contains(points) & moving.grid.contains(points + moves.vectors)) | grid.is_slice
        region = ~grown(~(registered.body.array & imaged), _BORDER_MM / grid.spacing)
        if not region.any():
            return cls(1.0, False)
        one, other = (
            LocalAgreement(Volume(normalised(image.array), grid))
            for image in (warp(coarsen(moving, grid), moves, grid), coarsen(fixed, grid))
        )
        ways = [(axis, mm) for axis, size in enumerate(grid.shape) if size > 1 for mm in (-_ASIDE_MM, _ASIDE_MM)]

        def ratio(first: LocalAgreement, second: LocalAgreement) -> float:
            aside = np.mean([first.with_other(second.aside(*way))[region].mean() for way in ways])
            return float(first.with_other(second)[region].mean() / (aside + 1e-9))

        if (found := ratio(one, other)) >= SAME_FROM:
            return cls(found, True)
        is_enough = not grid.is_slice and region.sum() * grid.voxel_ml >= _ENOUGH_ML
        return cls(found, bool(is_enough) and all(ratio(each, each) >= _ENOUGH_DETAIL for each in (one, other)))


@dataclass(frozen=True)
class AnatomyMatch:
    """``ratio`` is the best `DetailMatch`. ``apart_mm`` is the shift that it took, if the first one fell short."""

    patient: Literal["same", "doubtful", "other"]
    ratio: float
    apart_mm: float = 0.0

    @classmethod
    def of(cls, bh: Volume, other: Volume, registered: WholeBody) -> AnatomyMatch:
        if (first := DetailMatch.of(registered)).ratio >= SAME_FROM:
            return cls("same", first.ratio)
        shift = _likeliest_shift(bh, other)
        second = DetailMatch.of(BetweenContrasts().whole_body(bh, replace(other, grid=other.grid.shifted(shift))))
        if (ratio := max(first.ratio, second.ratio)) >= SAME_FROM:
            return cls("same", ratio, float(np.linalg.norm(shift)))
        return cls("other" if ratio < OTHER_BELOW and first.can_tell and second.can_tell else "doubtful", ratio)


def check_anatomy(
    bh: Volume, other: Volume, role: str, registered: WholeBody | None, allow_different_patients: bool
) -> list[str]:
    """Warnings, or an `InputError`. An image that the run has not ``registered`` need not lie where ``bh`` does."""
    found = AnatomyMatch.of(bh, other, registered or BetweenContrasts().whole_body(bh, other))
    if found.patient == "same":
        where = f"lies about {found.apart_mm:.0f} mm from the breath-hold, and its registration did not follow it there"
        is_lost = registered is not None and found.apart_mm > _ASIDE_MM
        return [f"{role} {where}. Its frames may be misplaced: align the two scans first."] * is_lost
    if found.patient == "doubtful":
        return [f"{role} shares little detail with the breath-hold. Check that it is of this patient, and fits."]
    if allow_different_patients:
        return [f"{role} does not show the breath-hold's anatomy. It seems to be of another patient."]
    cause = "it does not show the breath-hold's anatomy, and seems to be of another patient"
    remedy = "Give this patient's scan, or leave it out. If you are sure of it, go on with "
    raise InputError(
        role if other.source.label == Source.label else other.source.label,
        cause,
        remedy,
        Setting("allow_different_patients"),
    )


def _likeliest_shift(bh: Volume, other: Volume) -> np.ndarray:
    """The shift of the other image that makes most edges parallel to the breath-hold's, whichever side is brighter."""
    grid = bh.grid.with_spacing(np.maximum(bh.grid.spacing, _SEARCH_MM))
    solid = np.array(grid.shape) > 1
    room = np.ceil(_FURTHEST_MM / grid.spacing).astype(int) * solid
    wide = grid.window(-room, grid.shape + room)
    spectra = (fft.rfftn(_edge_directions(image, wide), axes=(1, 2, 3)) for image in (bh, other))
    scores = fft.irfftn(np.sum(next(spectra) * next(spectra).conj(), axis=0), wide.shape)
    scores = np.roll(scores, room, (0, 1, 2))[tuple(slice(2 * each + 1) for each in room)]
    return (np.unravel_index(scores.argmax(), scores.shape) - room) @ grid.steps


def _edge_directions(image: Volume, grid: Grid) -> np.ndarray:
    """(n, z, y, x): the outer product of the normalised gradient, less its local mean. Zero outside the image."""
    imaged = image.grid.contains(grid.points()) | image.grid.is_slice
    values = coarsen(image.with_array(normalised(image.array)), grid).array
    slopes = np.array([np.gradient(values, axis=axis) for axis, size in enumerate(grid.shape) if size > 1])
    slopes /= np.sqrt(np.sum(slopes**2, axis=0) + _EDGE_NOISE**2)
    products = (slopes[:, None] * slopes).reshape(-1, *grid.shape) * (inner := ~grown(~imaged, 1))
    share = blurred(Volume(inner, grid), _ASIDE_MM).array + 1e-3
    return np.array([(each - blurred(Volume(each, grid), _ASIDE_MM).array / share) * inner for each in products])
