"""The voxels of one tumour at one threshold, in a 2D or 3D array."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.seeding.contrast import TumourLevels, has_clear_edge
from TR4DMRILib.analysis.seeding.envelope import Envelope, fit_envelope
from TR4DMRILib.analysis.seeding.rays import around, distance_to, parts_touching, profiles

_PATCHY = 0.2  # the spread between the quartiles inside, as a share of the contrast
_THICKEST_VESSEL_MM = 10.0
_LARGEST_CAVITY_MM3 = 120_000
_CONTACT = 0.02  # of the surface


@dataclass(frozen=True)
class Lump:
    """A candidate for the tumour. It ``is_attached`` if tissue on its side of the threshold leads away from it."""

    mask: np.ndarray
    envelope: Envelope
    levels: TumourLevels
    is_attached: bool
    is_clear: bool
    is_patchy: bool


def likeness_to(levels: TumourLevels, image: np.ndarray, spacing: np.ndarray, noise: float) -> np.ndarray:
    """0 at the intensity outside the tumour, a half at its threshold, and 1 at its own. It is not clipped."""
    contrast = levels.inside - levels.outside or 1e-30
    # Smoothing shrinks a round tumour, so there is only as much as the noise demands.
    blur = np.interp(abs(contrast) / max(noise, 1e-30), (2, 4, 7), (1.0, 0.6, 0.0))
    return (ndimage.gaussian_filter(image, blur * spacing.min() / spacing) - levels.outside) / contrast


def find_lump(
    image: np.ndarray, spacing: np.ndarray, seed: np.ndarray, levels: TumourLevels, noise: float, reach_mm: float,
    *, close: bool = False,
) -> Lump | None:  # fmt: skip
    """What is alike within the envelope, and all that lies deep in it. ``close`` first fills cracks and pores."""
    scaled = likeness_to(levels, image, spacing, noise)
    # Fat or bone beside a bright tumour, and lung beside a dark one, are as unlike it as its surroundings are.
    beyond = (2.3 if close else 1.95) + 2 * noise / max(abs(levels.inside - levels.outside), 1e-30)
    likeness = np.clip(np.minimum(scaled, beyond - scaled), 0, 1)
    if close:
        likeness = ndimage.grey_closing(likeness, footprint=ndimage.generate_binary_structure(image.ndim, 1))
    likeness[cavities(likeness >= 0.5, spacing)] = 1
    envelope = fit_envelope(likeness, spacing, seed, reach_mm, close)
    if envelope is None:
        return None
    voxel = float(spacing.mean())
    part, places = around(
        image.shape, spacing, envelope.centre, max(envelope.radii.max() + 4 * voxel, 2.4 * envelope.radius)
    )
    heights = envelope.heights(places)
    lengths = envelope.radii[:, None] + voxel * np.array([1, 2, 3])
    contact = profiles(scaled, spacing, envelope.centre, envelope.rays, lengths).min(axis=1) >= 0.5
    slack = 0.5 * voxel * ~envelope.faces(places, contact)
    is_deep = (heights < -0.7 * voxel) & (scaled[part] < beyond - 0.5)
    body = is_deep | ((likeness[part] >= 0.5) & (heights < slack))
    body |= _lobes(likeness[part] >= 0.5, heights, spacing, envelope.radius)
    body = parts_touching(ndimage.binary_fill_holes(body), heights <= 0.5 * heights.min())
    if not body.any():
        return None
    mask = np.zeros(image.shape, bool)
    mask[part] = body
    inner = scaled[part][heights < -voxel]
    is_patchy = len(inner) > 10 and np.subtract(*np.percentile(inner, (75, 25))) > _PATCHY
    smooth = levels.outside + scaled[part] * (levels.inside - levels.outside)
    is_clear = has_clear_edge(body & (likeness[part] >= 0.5), body, smooth, levels.is_bright)
    return Lump(mask, envelope, levels, bool(contact.mean() >= _CONTACT), is_clear, bool(is_patchy))


def cavities(alike: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Holes, also where their wall has pores. In one slice, vessels enclose patches of lung, so none counts there."""
    if alike.ndim == 2:
        return np.zeros_like(alike)
    labels, _ = ndimage.label(~(alike | ndimage.binary_closing(alike)))
    is_cavity = np.bincount(labels.ravel()) * spacing.prod() <= _LARGEST_CAVITY_MM3
    for axis in range(3):
        is_cavity[labels.take([0, 1, -2, -1], axis)] = False
    is_cavity[0] = False
    return is_cavity[labels]


def _lobes(alike: np.ndarray, heights: np.ndarray, spacing: np.ndarray, radius: float) -> np.ndarray:
    """Thick parts outside the envelope that end near it. A wall or a vessel leads away."""
    thickness = min(0.35 * radius, _THICKEST_VESSEL_MM / 2)
    depth = ndimage.distance_transform_edt(alike, sampling=spacing)
    spine = parts_touching(depth > 0.65 * thickness, heights < 0) & (heights > spacing.min())
    away = parts_touching(spine, (heights > 1.2 * radius) | ~ndimage.binary_erosion(np.ones_like(alike)))
    ends = parts_touching(spine & ~away, parts_touching(depth > thickness, heights < 0))
    if not ends.any():
        return ends
    to_end = distance_to(ends, spacing)
    return alike & (to_end <= 0.65 * thickness + spacing.min()) & (to_end < distance_to(away, spacing))
