"""Which edge round a seed is the tumour's: the first, or one beyond a cavity or a necrotic core."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.seeding.clicks import voxel_of
from TR4DMRILib.analysis.seeding.contrast import TumourLevels, find_contrast, level_at, noise_near
from TR4DMRILib.analysis.seeding.rays import around, profiles
from TR4DMRILib.analysis.seeding.region import Lump, cavities, find_lump

_LONGEST_SHAPE = 4.5
_LARGEST_RADIUS_MM = 62.0
_THICKEST_RIM_MM = 15.0
_WIDEST_CAVITY_MM = 30.0
_MOSTLY_FREE, _PARTLY_FREE = 0.75, 0.4


@dataclass(frozen=True)
class Search:
    """In a 2D or 3D array. Below ``air`` there is no tissue. If the user ``insists``, little free surface will do."""

    image: np.ndarray
    spacing: np.ndarray
    seed: np.ndarray
    air: float
    reach_mm: float
    insists: bool = False

    @cached_property
    def noise(self) -> float:
        return noise_near(self.image, self.spacing, self.seed)

    @cached_property
    def at_seed(self) -> float:
        return level_at(self.image, self.spacing, self.seed)

    def levels_at(self, threshold: float) -> TumourLevels:
        """The levels of the tumour whose edge has this intensity."""
        found = self.automatic()
        is_near = found is not None and (found.levels.inside > threshold) == found.levels.is_bright
        inside = found.levels.inside if found and is_near else self.at_seed
        return TumourLevels(inside, 2 * threshold - inside)

    def at(self, levels: TumourLevels) -> Lump | None:
        """The lump at levels that the user chose. However far past the threshold a voxel is, it counts as tumour."""
        limits = (None, levels.inside) if levels.is_bright else (levels.inside, None)
        image = np.clip(self.image, *limits)
        if not levels.is_bright:
            image[self.image < min(self.air, levels.inside / 2)] = levels.outside
        return self._lump(image, levels, must_be_clear=False)

    def with_halo(self, region: np.ndarray, levels: TumourLevels, click: np.ndarray) -> np.ndarray:
        """A bright region with all of the fainter rim that a click lies in, such as ground glass, if lung bounds it."""
        halo, is_lung = level_at(self.image, self.spacing, click, 3.0), self.image <= self.air
        if not (is_lung.any() and 1.5 * self.air < halo < levels.threshold and levels.is_bright):
            return region
        whole = self.at(TumourLevels(halo, float(np.median(self.image[is_lung]))))
        if whole is None or whole.envelope.free_share < _PARTLY_FREE or whole.mask[region].mean() < 0.9:
            return region
        return region | whole.mask if whole.mask[voxel_of(click, self.spacing, region.shape)] else region

    def automatic(self) -> Lump | None:
        first = None if self.at_seed <= self.air else self._first(self.image)
        is_in_lung = first is not None and first.levels.outside <= 2 * self.air
        if first is not None and is_in_lung and not first.is_patchy:
            return first
        whole = self._against_air()
        if first is None:
            is_sure = whole and (self.at_seed > self.air or whole.envelope.free_share >= _PARTLY_FREE)
            return whole if is_sure or (whole and self._is_in_cavity()) else None
        if whole is not None and is_in_lung and whole.is_patchy:
            return whole
        if whole is not None and _encloses(whole, first, _MOSTLY_FREE if first.levels.is_bright else _PARTLY_FREE):
            return self._at_its_rim(whole, self.image)
        return self._with_rim(first)

    def first_levels(self, image: np.ndarray) -> TumourLevels | None:
        return find_contrast(image, self.spacing, self.seed, self.reach_mm, self.noise)

    def _first(self, image: np.ndarray) -> Lump | None:
        levels = self.first_levels(image)
        return None if levels is None else self._lump(image, levels)

    def _against_air(self) -> Lump | None:
        """The tissue nearest to the seed as it stands against lung, whatever is inside it."""
        part, places = around(self.image.shape, self.spacing, self.seed, _WIDEST_CAVITY_MM)
        distances, is_tissue = np.linalg.norm(places - self.seed, axis=-1), self.image > 2 * self.air
        if is_tissue.all() or not is_tissue[part].any():
            return None
        near = is_tissue[part] & (distances < distances[is_tissue[part]].min() + 12)
        tissue = self.image[part][near]
        tissue = tissue[tissue >= 0.35 * np.percentile(tissue, 90)] if tissue.min() > 0 else tissue  # without noise
        levels = TumourLevels(float(np.median(tissue)), float(np.median(self.image[~is_tissue])))
        lump = self._lump(self.image, levels)
        if lump is None or lump.is_patchy:
            closed = self._lump(self.image, levels, close=True)
            return closed if closed and closed.is_patchy else lump
        return lump

    def _is_in_cavity(self) -> bool:
        part, _ = around(self.image.shape, self.spacing, self.seed, 0)
        return bool(cavities(self.image > 2 * self.air, self.spacing)[part].any())

    def _with_rim(self, core: Lump) -> Lump:
        """The lump that has this one as its core, if a thin rim encloses it; else the lump itself."""
        if core.envelope.free_share < _MOSTLY_FREE:
            return core
        filled = np.where(ndimage.binary_dilation(core.mask), core.levels.outside, self.image)
        whole = self._first(filled)
        if whole is None or not (whole.is_clear and _encloses(whole, core, _MOSTLY_FREE)):
            return core
        is_thin = self.spacing.mean() < whole.envelope.radius - core.envelope.radius < _THICKEST_RIM_MM
        return self._at_its_rim(whole, filled) if is_thin else core

    def _at_its_rim(self, lump: Lump, image: np.ndarray) -> Lump:
        """The lump again, with levels from either side of its edge, where its core has no say."""
        envelope = lump.envelope
        lengths = envelope.radii[:, None] + 1.5 * self.spacing.mean() * np.array([-1, 1])
        inside, outside = np.median(profiles(self.image, self.spacing, envelope.centre, envelope.rays, lengths), axis=0)
        again = self._lump(image, TumourLevels(float(inside), float(outside)))
        return again if again and 0.7 < again.mask.sum() / lump.mask.sum() < 1.5 else lump

    def _lump(
        self, image: np.ndarray, levels: TumourLevels, *, close: bool = False, must_be_clear: bool = True
    ) -> Lump | None:
        """None unless enough of its surface is free, it is no tube, slab or whole organ, and it holds the seed."""
        lump = find_lump(image, self.spacing, self.seed, levels, self.noise, self.reach_mm, close=close)
        if lump is None:
            return None
        radii, radius = lump.envelope.radii, lump.envelope.radius
        least_free = float(np.interp(radius, (30, 55), (0.2 if levels.outside <= 2 * self.air else 0.3, 0.4)))
        least_free = _MOSTLY_FREE if levels.inside <= self.air else 0.1 if self.insists else least_free
        if lump.envelope.free_share < least_free or (radius > _LARGEST_RADIUS_MM and not self.insists):
            return None
        if radii.max() > min(_LONGEST_SHAPE * radii.min(), 0.95 * self.reach_mm):
            return None
        is_vague = must_be_clear and lump.is_attached and not lump.is_clear
        if not self.insists and (is_vague or _runs_through(lump, image, self.spacing)):
            return None
        part, _ = around(image.shape, self.spacing, self.seed, 0)
        return lump if lump.mask[part].any() else None


def _encloses(outer: Lump, inner: Lump, least_free: float) -> bool:
    is_larger = outer.mask.sum() > 1.6 * inner.mask.sum()
    return bool(is_larger and outer.mask[inner.mask].mean() > 0.9 and outer.envelope.free_share >= least_free)


def _runs_through(lump: Lump, image: np.ndarray, spacing: np.ndarray) -> bool:
    """Whether it is a piece of a vessel or wall, which goes on to both sides as thick as it is here."""
    envelope = lump.envelope
    points = envelope.rays * envelope.radii[:, None]
    longest = np.linalg.eigh(points.T @ points)[1][:, -1]
    probes = envelope.centre + 0.75 * (points - np.outer(points @ longest, longest))
    lengths = np.abs(points @ longest).max() * np.array([-2.2, -1.5, -1.1, 1.1, 1.5, 2.2])
    index = (probes[:, None] + lengths[:, None] * longest) / spacing
    values = ndimage.map_coordinates(image, np.moveaxis(index, -1, 0), order=1, mode="nearest")
    alike = np.abs(values - lump.levels.inside) < abs(lump.levels.inside - lump.levels.threshold)
    return bool(alike.mean(axis=0).min() > 0.85)
