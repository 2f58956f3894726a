"""Looks for a target in the acquired images themselves, apart from the motion that was fitted to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.trust.coverage import Coverage
from TR4DMRILib.analysis.trust.layers import Found, Layers
from TR4DMRILib.analysis.trust.surface import Surface, clear_share, cropped
from TR4DMRILib.analysis.tumour.carrying import TargetShape
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import REDRAWN
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.io.result.reader import Result, acquired_frame, acquired_planes, sliding_motion

_SURVEYED_FRAMES = 10
_GOOD_MATCH = 0.4
"""The share of the difference from its surroundings that the target must explain to count as found."""
_BENT_IS_BETTER = 0.9
"""The target is taken to deform if that leaves less than this share of the variance that it leaves when rigid."""
_LEAST_CLEAR_SURFACE = 0.5
_THROUGH_ITS_MIDDLE = 0.6
"""A slice must pass within this share of the target's radius from its centre. One that grazes it cannot place it."""


@dataclass(frozen=True)
class Look:
    """One frame: whether most of the target was imaged, whether it was searched for, and where it was found."""

    imaged: bool
    searched: bool = False
    found: Found | None = None


@dataclass(frozen=True)
class Sighting:
    """It ``is_seen`` if the acquired images show its own edge; if not, it is found in none of the ``looks``.

    It ``stands_out`` if the reference has that edge at their resolution.
    """

    looks: Sequence[Look]
    is_seen: bool
    stands_out: bool
    imaged_at_rest: bool

    @property
    def imaged(self) -> np.ndarray:
        return np.array([look.imaged for look in self.looks])

    @property
    def lost(self) -> np.ndarray:
        return np.array([self.stands_out and look.searched and look.found is None for look in self.looks])

    @property
    def was_never_imaged(self) -> bool:
        """Motion that is extrapolated may also carry a target into the images, where nothing then confirms it."""
        unconfirmed = not self.is_seen and (self.stands_out or self.imaged.mean() < 0.5)
        return not self.imaged.any() or bool(unconfirmed and not self.imaged_at_rest)


class TargetSearch:
    """Call `look` for each frame, and then `sighting`. A first survey tells whether the target ``is_rigid``."""

    def __init__(self, result: Result, shape: TargetShape) -> None:
        self._result, self._shape, self._surface = result, shape, Surface.of(shape.gtv)
        self._reference = result.volume(REDRAWN) if REDRAWN in result.volume_names else as_signal(result.reference)
        self._layers: dict[tuple[bytes, bool], Layers] = {}
        inside = shape.gtv.grid.to_world(np.argwhere(shape.gtv.array))
        self._inside = inside[:: len(inside) // 500 + 1] - shape.at_rest.centre_mm

        surveyed = np.unique(np.linspace(0, len(result.frames) - 1, _SURVEYED_FRAMES).round().astype(int)).tolist()
        images = {frame: image for frame in surveyed if (image := acquired_frame(result, frame))}
        first = next(iter(images.values()), None)
        # Slices through a volume guide all of it. The reference of phases is made from everything that was acquired.
        self._is_cut = first is not None and first.grid.is_slice and not result.reference.grid.is_slice
        self._planes = [plane for plane, _ in acquired_planes(result)]
        self._in_view = Coverage([result.reference] if self._is_cut or not first else list(images.values()))
        self._coverage = Coverage([result.reference]) if result.cyclic else self._in_view
        self._stands_out = first is not None and self._has_edge_at(first.grid)
        self.is_rigid, self._overlaps = self._likeliest_model(images) if self._stands_out else (True, True)

    def look(self, frame: int, motion: SlidingField, centre_mm: np.ndarray) -> Look:
        """``centre_mm`` is where the frame's ``motion`` takes the target."""
        imaged = self._coverage.share_of(self._inside + centre_mm) >= 0.5
        image = acquired_frame(self._result, frame) if self._stands_out else None
        if image is None or not self._shows(image.grid, centre_mm):
            return Look(imaged)
        found = self._find(image, motion, centre_mm, self.is_rigid, self._overlaps)
        return Look(imaged, True, found if found and found.explained >= _GOOD_MATCH else None)

    def sighting(self, looks: Sequence[Look], centres_mm: np.ndarray) -> Sighting:
        offsets = {frame: look.found.offset_mm for frame, look in enumerate(looks) if look.found}
        some = list(offsets)[:: len(offsets) // _SURVEYED_FRAMES + 1]
        is_seen = len(offsets) >= max(sum(look.searched for look in looks) / 5, 1) and self._shows_its_edge(
            {frame: centres_mm[frame] + offsets[frame] for frame in some}
        )
        looks = looks if is_seen else [Look(look.imaged, look.searched) for look in looks]
        at_rest = self._coverage.share_of(self._inside + self._shape.at_rest.centre_mm) >= 0.5
        return Sighting(looks, is_seen, self._stands_out, at_rest)

    def _shows(self, scan: Grid, centre_mm: np.ndarray) -> bool:
        if not self._is_cut:
            return self._in_view.share_of(self._inside + centre_mm) >= 0.5
        across = scan.shape.index(1)
        away_mm = abs(scan.to_index(centre_mm)[across]) * scan.spacing[across]
        return bool(away_mm < _THROUGH_ITS_MIDDLE * np.ptp(self._inside @ scan.axes[across]) / 2 + 1)

    def _find(
        self, image: Volume, motion: SlidingField, centre_mm: np.ndarray, is_rigid: bool, overlaps: bool
    ) -> Found | None:
        scan, shift = image.grid, centre_mm - self._shape.at_rest.centre_mm
        if (key := (scan.steps.round(3).tobytes(), overlaps)) not in self._layers:
            crossing = [plane for plane in self._planes if not np.allclose(plane.steps, scan.steps, atol=1e-3)]
            self._layers[key] = Layers(self._reference, self._shape.gtv, scan, crossing, overlaps)
        way = (lambda at: at - shift) if is_rigid else (lambda at: motion.to_reference(at, self._shape.side))
        return self._layers[key].find(as_signal(image), motion, way, centre_mm)

    def _likeliest_model(self, images: dict[int, Volume]) -> tuple[bool, bool]:
        """Whether it is rigid, and whether it overlaps what it touches: what leaves the least residual."""
        views = []
        for frame in list(images)[1::2]:
            motion = sliding_motion(self._result, frame, self._shape.surface)
            if self._shows(images[frame].grid, centre_mm := self._shape.in_frame(motion).centre_mm):
                views.append((images[frame], motion, centre_mm))
        if not views:
            return True, True

        def residuals(is_rigid: bool, overlaps: bool) -> np.ndarray:
            fits = (self._find(*view, is_rigid, overlaps) for view in views)
            return np.array([fit.residual + 1e-30 if fit else 1e30 for fit in fits])

        def ratio(first: np.ndarray, second: np.ndarray) -> float:
            return float(np.exp(np.mean(np.log(np.clip(first / second, 0.25, 4)))))

        rigid = {overlaps: residuals(True, overlaps) for overlaps in (True, False)}
        overlaps = ratio(rigid[True], rigid[False]) <= 1
        return ratio(residuals(False, overlaps), rigid[overlaps]) > _BENT_IS_BETTER, overlaps

    def _has_edge_at(self, scan: Grid) -> bool:
        """Whether the reference has the target's edge at the resolution of a scan."""
        gtv = self._shape.gtv
        sizes = np.where(np.array(scan.shape) > 1, scan.spacing, scan.spacing.min()) if self._is_cut else scan.spacing
        voxel_mm = np.linalg.norm((gtv.grid.axes @ scan.axes.T) * sizes, axis=1)
        grid = cropped(gtv, 25.0).grid
        blurred = coarsen(self._reference, grid.with_spacing(np.maximum(voxel_mm, grid.spacing)))
        return clear_share(self._surface.sides(blurred, self._surface.points)) >= _LEAST_CLEAR_SURFACE

    def _shows_its_edge(self, centres_mm: dict[int, np.ndarray]) -> bool:
        """Whether the target's own surface shows there. A match may also come from a vessel or a dome beside it."""
        if self._is_cut:
            return True
        surface, sides = self._surface, []
        for frame, centre_mm in centres_mm.items():
            motion, image = sliding_motion(self._result, frame, surface.points), acquired_frame(self._result, frame)
            points = surface.points if self.is_rigid else motion.to_frame(surface.points, self._shape.side)
            middle = self._shape.at_rest if self.is_rigid else self._shape.in_frame(motion)
            sides += [surface.sides(image, points + centre_mm - middle.centre_mm)] if image else []
        noise = float(np.median(np.std(sides, axis=0)[0]))
        return clear_share(np.mean(sides, axis=0), noise) >= _LEAST_CLEAR_SURFACE
