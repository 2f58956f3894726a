"""Setting a model up for a cine's planes, or refusing them; and a fit's radius and contrast."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import resample, sample
from TR4DMRILib.methods.guide.framing import Framing
from TR4DMRILib.methods.guide.source import ModelSource
from TR4DMRILib.registration.api import GuidedFit, ImageFit

_REFUSED_BELOW, _DOUBTED_BELOW = 0.45, 0.6
"""Of the key images' agreement with the fitted reference."""
_NOTED_MM = 10.0
_REACH_MM = 40.0
"""This far from the nearest plane, the images say little of the model's local errors."""
_SOURCE, _SOURCE_FAR, _WALL = 0.6, 0.77, 0.6
"""Of the source's radius: in a plane, far from all planes, and in the wall against the viscera."""
_BEYOND, _CORRECTION, _PARAMETERS, _LOST_MM = 0.35, 1.0, 1.0, 40.0
"""Of the motion beyond the model's range, of the correction in the planes, of the parameters' own uncertainty, and for
an image that the model does not explain at all."""
_USUAL_PIXEL_MM = 2.0
"""Larger pixels misplace edges in proportion, however many there are."""
_STRETCH = 1.5
"""A model that the cine outreaches was taught by small motion. Its radius grows so fast with the furthest excess."""
_ORGANS_MM = 1.95
"""Far from all planes, solid organs may have moved by so much with the bowel and the heart."""
_TONES = 64


class Match:
    """A model, set up for the planes of a cine. ``doubts`` are, for each plane, why all its frames need review."""

    def __init__(self, source: ModelSource, framings: Sequence[Framing]) -> None:
        self.source, self.framings = source, framings
        self.fit = fit = GuidedFit(source.signal, source.model, [framing.keys for framing in framings])
        self.offset, self.warnings, self.doubts = fit.transform.offset, list[str](), list[list[str]]()
        self.grid = source.grid(self.offset)
        for framing, agreement in zip(framings, fit.agreements, strict=True):
            found = f"only {agreement:.0%} of the {framing.name} plane's edges are explained by the reference"
            if agreement < _REFUSED_BELOW:
                cause = f"it does not show the source's patient, or not at this place: {found}"
                raise InputError(framing.label, cause, "Give a cine of the same patient, lying as in the source")
            doubt = f"In all its images, {found}. Check that both scans are of one patient, and compare them by eye"
            self.doubts.append([doubt] * (agreement < _DOUBTED_BELOW) + source.doubts)
        if (size := np.linalg.norm(self.offset)) > _NOTED_MM:
            self.warnings.append(f"The patient lies {size:.0f} mm from the reference. That is part of the motion.")

    def motion(self, rows: np.ndarray, points: np.ndarray, is_viscera: bool) -> np.ndarray:
        return self.fit.modelled(rows, points, is_viscera) + self.fit.correction(rows, points, is_viscera)

    def metrics(self, found: ImageFit) -> dict[str, float]:
        return {
            "edge_agreement": round(found.agreement, 4),
            "correction_mm": round(self.fit.planes[found.plane].correction_mm(found.waves)[1], 4),
            "beyond_model_percent": round(100 * float(self.source.beyond(found.belief.mean[0])), 2),
        }

    def radius_parts(self, points: np.ndarray) -> np.ndarray:
        """The parts of `Radii` at (n, 3) points."""
        there, planes = points + self.offset, [plane.grid for plane in self.fit.planes]
        last = [np.array(grid.shape) - 1 for grid in planes]
        nearest = (
            grid.to_world(np.clip(grid.to_index(points), 0, end)) for grid, end in zip(planes, last, strict=True)
        )
        away = np.min([np.linalg.norm(points - each, axis=1) for each in nearest], axis=0)
        far, inside = 1 - np.exp(-away / _REACH_MM), self.source.model.mean.holds(there)
        side = np.where(inside, 1, _WALL)
        own = self.source.radii(there, np.zeros(0))[0] * side * (_SOURCE + (_SOURCE_FAR - _SOURCE) * far)
        sizes, directions = np.linalg.eigh(self.fit.covariance)
        rows, spread = np.pad((directions * np.sqrt(np.maximum(sizes, 0))).T, ((0, 0), (1, 0))), np.empty(len(points))
        for is_viscera in np.unique(inside):
            moved = self.fit.modelled(rows, points[inside == is_viscera], bool(is_viscera))
            spread[inside == is_viscera] = np.sqrt(np.einsum("rnc,rnc->n", moved, moved))
        beyond = self.source.breath_mm(there) * (0.5 + far) / 1.5
        organs = far * inside * np.clip(sample(self.source.solid, there), 0, 1) ** 2
        return np.array([*own, beyond, far * side, spread * np.sqrt(side), organs, np.ones(len(points))], np.float32)

    def radius_shares(self, fits: Sequence[ImageFit], furthest: float = 0.0) -> np.ndarray:
        """``furthest`` is how far earlier images went beyond the model's range, as a share of it."""
        depths = np.array([found.belief.mean[0] for found in fits])
        pixel_mm = max(plane.grid.spacing[1:].max() for plane in self.fit.planes)
        further = [
            _BEYOND * self.source.beyond(depths),
            _CORRECTION * np.array([self.fit.planes[found.plane].correction_mm(found.waves)[0] for found in fits]),
            np.full(len(fits), _PARAMETERS * max(1, pixel_mm / _USUAL_PIXEL_MM)),
            np.full(len(fits), _ORGANS_MM),
            _LOST_MM * np.maximum(0.95 - np.array([found.agreement for found in fits]), 0),
        ]
        stretch = 1 + _STRETCH * min(max(furthest, float(self.source.beyond(depths).max())), 1)
        return np.column_stack([stretch**2 * self.source.radii(np.zeros((0, 3)), depths)[1], *np.square(further)])

    def redrawn(self) -> Volume:
        """The whole reference in the cine's contrast: as the nearest plane has it, or else by one tone curve."""
        sharp, planes = self.source.signal, self.fit.planes
        scale = np.float32((_TONES - 1) / max(np.percentile(sharp.array.ravel()[::31], 99.9), 1e-6))

        def tone(values: np.ndarray) -> np.ndarray:
            return np.clip(values * scale + np.float32(0.5), 0, _TONES - 1).astype(np.uint8)

        tones = np.concatenate([tone(plane.sharp.array).ravel() for plane in planes])
        counts = np.bincount(tones, minlength=_TONES)
        sums = np.bincount(tones, np.concatenate([plane.shown.array.ravel() for plane in planes]), _TONES)
        curve = np.interp(range(_TONES), np.flatnonzero(counts), sums[counts > 0] / counts[counts > 0])
        array, least = curve.astype(np.float32)[tone(sharp.array)], np.full(sharp.grid.shape, 1, np.float32)
        for plane in planes:
            slab = plane.shown.grid
            middle = (np.array(slab.shape) - 1) / 2
            mapping = (sharp.grid.index_map(slab) - np.outer(middle, (0, 0, 0, 1))) / (middle[:, None] + 0.5)
            z, y, x = (index.astype(np.float32) for index in np.indices(sharp.grid.shape, sparse=True))
            across, down, along = (np.abs((a * z + b * y + d) + c * x) for a, b, c, d in mapping.astype(np.float32))
            is_nearest = (across < least) & (down < 1) & (along < 1)
            np.copyto(array, resample(plane.shown, sharp.grid).array, where=is_nearest)
            np.copyto(least, across, where=is_nearest)
        return Volume(np.maximum(array, 0), sharp.grid)
