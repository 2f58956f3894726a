"""Bringing a carried image to the reference's depth of breath, and judging whether that worked."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from TR4DMRILib.anatomy.diaphragm import diaphragm_offsets
from TR4DMRILib.anatomy.domes import dome_columns
from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.correlation import LocalAgreement
from TR4DMRILib.imaging.fields import compose, jacobian, resample_field
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.masks import grown, mask_on
from TR4DMRILib.imaging.photometry import normalised
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.methods.carry_inputs import CarriedImage, placing_advice
from TR4DMRILib.registration.api import BetweenContrasts, register

_FINEST_MM, _COMPARED_MM, _WINDOW_MM = 2.0, 4.0, 6.0
_WALL_MM = 20.0
"""Stands for the body wall's thickness where no cavity is known."""
_LEAST_GAIN, _LEAST_GAIN_SHARE = 0.03, 0.08
"""Of agreement. An aligned image gains about 0.02, or 4%, from a fit to noise. Undoing 2 mm gains 0.09, or 17%."""
_NO_AGREEMENT, _WEAK_AGREEMENT = 0.08, 0.3
_IDLE_MM = 3.0
"""A registration that finds nothing to correct still wanders by up to this much, on average."""
_FAR_WALL_MM, _FAR_VISCERA_MM, _WIDE_GAP_MM = 10.0, 30.0, 10.0
"""What a deep breath explains of the wall's and the viscera's mean move, and of the gap between them."""
_MOST_STRAIN = 2.0
"""So many times that is refused even if the viscera then agree."""
_DRAGGING_MM, _DOME_MM, _FOLDED, _WELL_COVERED = 5.0, 3.0, 0.005, 0.9


@dataclass(frozen=True)
class CarriedAlignment:
    """``correction`` takes the reference to the image as its coordinates and any clinic's registration place it.

    It is None for an image that stays there. ``record`` is JSON-ready, and ``summary`` says it in a line.
    """

    correction: Field | None
    record: dict[str, Any]
    summary: str
    warnings: list[str] = field(default_factory=list)


class Aligner:
    """What the images that go to one reference share. ``cavity`` is the mask, on it, of what slides."""

    def __init__(self, reference: Volume, cavity: Volume | None) -> None:
        self._reference, self._cavity = axial_order(_signal(reference)), cavity
        self._grid = grid = _no_finer(self._reference.grid, _COMPARED_MM)
        self._compared = self._comparable(self._reference)
        self._body = mask_on(Outline.of(self._reference).body, grid).array
        inner = ~grown(~self._body, _WALL_MM / grid.spacing) if cavity is None else mask_on(cavity, grid).array
        self._inner, self._domes = inner, dome_columns(self._reference)

    def registered(self, carried: CarriedImage) -> CarriedAlignment:
        """Register the image, and keep the outcome only if the images then agree clearly better."""
        image, name = _as_placed(carried), carried.request.name
        found = register(image, self._reference, BetweenContrasts(True, self._cavity, any_depth=True))
        moves = resample_field(found, self._grid)
        seen = self._seen(image, None) & self._seen(image, moves)
        before, after = (self._agreement(image, each, seen) for each in (None, found))
        lengths = np.linalg.norm(moves.vectors, axis=-1)
        inner_mm, wall_mm = (_mean(lengths, seen & part) for part in (self._inner, ~self._inner))
        is_kept = after >= _NO_AGREEMENT and after - before >= max(_LEAST_GAIN, _LEAST_GAIN_SHARE * before)
        gap_mm = self._gap(moves, seen)
        strain = max(wall_mm / _FAR_WALL_MM, inner_mm / _FAR_VISCERA_MM, gap_mm / _WIDE_GAP_MM)
        is_lost = strain > (1 if after < _WEAK_AGREEMENT else _MOST_STRAIN)
        moved = (
            f"its viscera by {inner_mm:.0f} mm and its wall by {wall_mm:.0f} mm, with a gap or overlap of "
            f"{gap_mm:.0f} mm between them"
        )
        if (is_kept and is_lost) or (after < _NO_AGREEMENT and carried.image.source.modality == "CT"):
            cause = (
                f"{name} could not be registered to the reference. The best fit, with an agreement of {after:.2f}, "
                f"moves {moved}"
            )
            raise InputError(carried.image.source.label, cause, *placing_advice(carried.request))

        warnings = []
        if after < _WEAK_AGREEMENT or (not is_kept and inner_mm > _IDLE_MM):
            done = "its registration is uncertain" if is_kept else "it was left in place, and may be of another breath"
            warnings.append(
                f"The carried image {name} shares little anatomy with the reference, so {done}. Check it, or align it "
                "with an image of the same breath that shows more anatomy."
            )
        record = {"agreement_before": round(before, 3), "agreement": round(after if is_kept else before, 3)}
        if not is_kept:
            return self._outcome(carried, image, None, "left in place", record, warnings)
        if strain > 1:
            warnings.append(
                f"Aligning the carried image {name} moves {moved}. That is more than a breath explains. Check its "
                "ribs and spine, its registration, and the patient's pose."
            )
        if self._cavity is None and inner_mm > _DRAGGING_MM:
            warnings.append(
                f"The viscera of the carried image {name} were moved by {inner_mm:.0f} mm. Without a body cavity they "
                "cannot slide, so its ribs and spine were dragged along."
            )
        sliding = grown(self._inner, 1) & grown(~self._inner, 1) & (self._cavity is not None)
        if (folded := _mean(jacobian(moves) <= 0, seen & ~sliding)) > _FOLDED:
            warnings.append(f"The registration of the carried image {name} folds {folded:.1%} of it. Check its shapes.")
        record |= {"viscera_mm": round(inner_mm, 2), "wall_mm": round(wall_mm, 2)}
        record |= {"gap_mm": round(gap_mm, 2), "folded_percent": round(100 * folded, 3)}
        return self._outcome(carried, image, found, "registered", record, warnings)

    def following(self, carried: CarriedImage, partner: CarriedAlignment | None) -> CarriedAlignment:
        """For an image of the same breath as another, or without a ``partner`` as the reference."""
        how, correction = f"with {carried.request.partner}", partner.correction if partner else None
        return self._outcome(carried, _as_placed(carried), correction, how, {}, [])

    def _outcome(
        self, carried: CarriedImage, image: Volume, correction: Field | None, how: str, record: dict[str, Any],
        warnings: list[str],
    ) -> CarriedAlignment:  # fmt: skip
        """With what is checked of every image: how much of the body it covers, and where its domes end up."""
        name = carried.request.name
        seen = self._seen(image, correction and resample_field(correction, self._grid))
        if not seen.any():
            cause = f"{name} shows nothing of the body in the reference"
            raise InputError(carried.image.source.label, cause, *placing_advice(carried.request))
        if (covered := _mean(seen, self._body)) < _WELL_COVERED:
            warnings.append(f"The carried image {name} covers {covered:.0%} of the body. The rest of it is blank.")
        before, after = (self._dome_offsets(image, each) for each in (None, correction))
        worst = max((abs(mm) for mm in after.values() if mm is not None), default=None)
        if worst is not None and worst > _DOME_MM:
            warnings.append(f"The diaphragm of the carried image {name} is {worst:.0f} mm from the reference's.")
        record = {"alignment": how, **record, "domes_before_mm": before, "domes_mm": after}
        facts = [
            how + (f" by {record['viscera_mm']:.1f} mm in the viscera" if "viscera_mm" in record else ""),
            *([f"agreement {record['agreement']:.2f}"] if "agreement" in record else []),
            "no dome compared" if worst is None else f"domes within {worst:.1f} mm",
            f"covers {covered:.0%} of the body",
        ]
        return CarriedAlignment(
            correction, record | {"covered_percent": round(100 * covered, 1)}, ", ".join(facts), warnings
        )

    def _seen(self, image: Volume, moves: Field | None) -> np.ndarray:
        points = self._grid.points() + (0 if moves is None else moves.vectors)
        return self._body & (image.grid.contains(points) | image.grid.is_slice)

    def _on_reference(self, image: Volume, correction: Field | None) -> Volume:
        return warp(image, correction or Field.zero(self._grid), self._reference.grid)

    def _comparable(self, image: Volume) -> LocalAgreement:
        return LocalAgreement(Volume(normalised(coarsen(image, self._grid).array), self._grid))

    def _agreement(self, image: Volume, correction: Field | None, seen: np.ndarray) -> float:
        """The viscera's mean squared local correlation: 0 for unrelated images, and up to 1 in any two contrasts."""
        shared = self._compared.with_other(self._comparable(self._on_reference(image, correction)))
        return _mean(shared, seen & self._inner if (seen & self._inner).any() else seen)

    def _gap(self, moves: Field, seen: np.ndarray) -> float:
        """How far the viscera leave or enter the wall, at the 95th percentile. They may only slide along it."""
        grid, inner = self._grid, self._inner
        surface = seen & inner & grown(~inner, 1)
        if self._cavity is None or not surface.any():
            return 0.0

        def nearby(values: np.ndarray) -> np.ndarray:
            return blurred(Volume(values, grid), _WINDOW_MM).array

        share, across = nearby(inner), np.zeros(grid.shape, np.float32)
        axes = [axis for axis, size in enumerate(grid.shape) if size > 1]
        slopes = [np.gradient(share, grid.spacing[axis], axis=axis) for axis in axes]
        for axis, slope in zip(axes, slopes, strict=True):
            along = moves.vectors @ grid.axes[axis].astype(np.float32)
            across += slope * (nearby(along * inner) / (share + 1e-4) - nearby(along * ~inner) / (1.0001 - share))
        return float(np.percentile(np.abs(across[surface]) / (np.linalg.norm(slopes, axis=0)[surface] + 1e-4), 95))

    def _dome_offsets(self, image: Volume, correction: Field | None) -> dict[str, float | None]:
        in_view = {side: points[image.grid.contains(points)] for side, points in self._domes.items()}
        offsets = diaphragm_offsets(self._reference, self._on_reference(image, correction), in_view)
        return {side: None if mm is None else round(mm, 2) for side, mm in offsets.items()}


def link_of(carried: CarriedImage, alignment: CarriedAlignment) -> Field | None:
    """The one field from the reference to the image's own voxels."""
    correction, bend = alignment.correction, carried.bend
    return compose(correction, bend) if correction and bend else correction or bend


def _as_placed(carried: CarriedImage) -> Volume:
    """A copy for comparing, through all of the clinic's registration."""
    image = _signal(carried.image)
    return image if carried.bend is None else warp(image, carried.bend)


def _signal(image: Volume) -> Volume:
    return coarsen(as_signal(image), _no_finer(image.grid, _FINEST_MM))


def _no_finer(grid: Grid, mm: float) -> Grid:
    return grid.with_spacing(np.maximum(grid.spacing, mm))


def _mean(values: np.ndarray, region: np.ndarray) -> float:
    return float(values[region].mean()) if region.any() else 0.0
