"""Where the reference shows a tumour that was drawn on another of a result's series.

T2 and carried images are registered to the reference as whole bodies, which can leave a tumour many millimetres out.
So the tumour's own edge, as that series shows it, is sought in the reference. Only the edge's direction is compared
(normalised gradient fields, Haber and Modersitzki 2006), which holds between any two contrasts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import ndimage

from TR4DMRILib.analysis.trust.surface import cropped
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import sampled
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.warp import resample, sample_channels
from TR4DMRILib.io.result.reader import Result, for_cropping, sliding_motion

_SEARCH_MM, _AROUND_MM, _MOST_SAMPLES = 20.0, 20.0, 80
_FAINT = 0.012
"""An edge counts half if it climbs by this share of the signal in a millimetre."""
_GOOD_MATCH, _CLEAR_LEAD, _RIVAL_MM, _COST_PER_MM = 0.45, 0.08, 8.0, 0.004
_FOUND_MM, _FOUND_MISFIT_MM = 0.2, 0.6
"""The deviation along an axis of a tumour that was found, and more for each unit of match that it lacks."""
_UNSEEN_MM, _PER_BREATH_MM, _UNKNOWN_BREATH_MM = 0.5, 0.08, 15.0
"""The same of one that was not, and more for each millimetre between the two images' depths of breath."""


@dataclass(frozen=True)
class ContrastOffset:
    """``offset_mm`` (LPS) takes the tumour from its place in ``series`` to the reference's, if it ``is_found`` there.

    ``deviation_mm`` is the standard error that is left along each axis.
    """

    series: str
    offset_mm: list[float]
    deviation_mm: float
    is_found: bool


def contrast_offset(result: Result, series: str, gtv: Volume, frame: int) -> ContrastOffset:
    """``gtv`` is the drawn mask, taken to the reference. ``frame`` is any one in which the series shows it."""
    near = cropped(gtv, _SEARCH_MM + _AROUND_MM)
    grid = near.grid.with_spacing(max(1.5, min(near.grid.spacing.min(), 2), near.grid.extent.max() / _MOST_SAMPLES))
    points = grid.points().astype(float)
    motion = sliding_motion(result, frame, grid.corners())
    drawn_on = Volume(
        sampled(for_cropping(result, series, frame), motion.to_frame(points)), grid, result.series(series).source
    )
    inside = resample(near, grid).array
    images = [as_signal(image).array for image in (drawn_on, resample(result.reference, grid))]
    own, other = (_directions(image, grid) for image in images)

    outward = _slopes(inside, grid)
    along = np.sum(own * outward, axis=0)
    edge = own * np.maximum(along * np.sign(along.sum()), 0)  # what it merely touches may step the other way
    match = _correlation(other, edge) / (np.linalg.norm(edge, axis=0).sum() + 1e-30)
    offset, best, lead = _peak(np.abs(match), grid)
    if best >= _GOOD_MATCH and lead >= _CLEAR_LEAD:
        sign = np.sign(match[tuple(np.rint(offset @ grid.per_mm).astype(int) + np.array(grid.shape) // 2)])
        offset = _between_voxels(edge, sign * _slopes(images[1], grid), grid, offset)
        return ContrastOffset(series, offset.round(3).tolist(), _FOUND_MM + _FOUND_MISFIT_MM * (1 - best), True)

    around = ndimage.distance_transform_edt(inside < 0.5, grid.spacing) < _AROUND_MM
    first, second = (np.einsum("i...,j...->ij...", each, each).reshape(-1, *grid.shape) for each in (own, other))
    size = len(own)
    first -= np.eye(size).reshape(-1, 1, 1, 1) * np.sum(own**2, axis=0) / size  # so that noise gains nothing
    match = _correlation(second, first * around) / (np.sum(first**2 * around) + 1e-30)
    deviation = _UNSEEN_MM + _PER_BREATH_MM * _breath_between(result, series)
    left = float(np.linalg.norm(_peak(match / max(match.max(), 0.2), grid)[0]))
    return ContrastOffset(series, [0.0, 0.0, 0.0], float(np.hypot(deviation, left / 2.5)), False)


def _slopes(array: np.ndarray, grid: Grid) -> np.ndarray:
    """(axes, z, y, x), per millimetre."""
    solid = np.array(grid.shape) > 1
    smooth = ndimage.gaussian_filter(array.astype(np.float32), solid * 1.0, mode="nearest")
    return np.array([np.gradient(smooth, grid.spacing[axis], axis=axis) for axis in np.flatnonzero(solid)])


def _directions(array: np.ndarray, grid: Grid) -> np.ndarray:
    slopes, faint = _slopes(array, grid), _FAINT * float(np.percentile(array, 90))
    return slopes / np.sqrt(np.sum(slopes**2, axis=0) + 3 * faint**2 + 1e-30)


def _correlation(image: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    return np.sum([scipy.signal.correlate(a, b, "same", "fft") for a, b in zip(image, pattern, strict=True)], axis=0)


def _peak(match: np.ndarray, grid: Grid) -> tuple[np.ndarray, float, float]:
    """The best LPS offset, its match, and how far that leads any other place's."""
    offsets = (np.moveaxis(np.indices(match.shape), 0, -1) - np.array(match.shape) // 2) @ grid.steps
    away = np.linalg.norm(offsets, axis=-1)
    score = np.where(away <= _SEARCH_MM, match - _COST_PER_MM * away, -1)
    best = np.unravel_index(np.argmax(score), score.shape)
    rival = score[np.linalg.norm(offsets - offsets[best], axis=-1) > _RIVAL_MM].max()
    return offsets[best], float(match[best]), float(score[best] - rival)


def _between_voxels(edge: np.ndarray, slopes: np.ndarray, grid: Grid, offset: np.ndarray) -> np.ndarray:
    """The offset nearby at which the ``slopes`` are steepest across the edge.

    Where the tumour touches something, the slope may be missing, reversed or far steeper. None of those pulls.
    The edge may also move outwards or inwards as a whole, since a tumour's size differs between contrasts.
    """
    weights = np.linalg.norm(edge, axis=0)
    index, solid = np.argwhere(weights > 0.2 * weights.max()), np.array(grid.shape) > 1
    # Interpolation blurs least at the voxels' centres, which would draw points that all lie there to whole voxels.
    points = grid.to_world(index + np.random.default_rng(0).uniform(-0.5, 0.5, index.shape) * solid)
    across, axes = sample_channels(np.moveaxis(edge, 0, -1), grid, points), grid.axes[solid]
    channels = np.ascontiguousarray(np.moveaxis(slopes, 0, -1), np.float32)
    normals = across @ axes / (np.linalg.norm(across, axis=1, keepdims=True) + 1e-30)

    def steepness(step: np.ndarray) -> np.ndarray:
        moved = points + offset + step[1:] @ axes + step[0] * normals
        return np.maximum(np.sum(sample_channels(channels, grid, moved) * across, axis=1), 0)

    start = np.zeros(1 + len(axes))
    usual = np.percentile(steepness(start), 80) + 1e-30
    options = {"initial_simplex": np.eye(len(start) + 1, len(start)), "xatol": 0.05}
    best = scipy.optimize.minimize(
        lambda step: -np.mean(np.tanh(steepness(step) / usual) ** 2), start, method="Nelder-Mead", options=options
    )
    return offset + best.x[1:] @ axes


def _breath_between(result: Result, series: str) -> float:
    """About how far the viscera of the series' sharp image had to be moved to reach the reference."""
    details = result.record.get("details") or {}
    if series in details.get("carried", {}):
        return float(details["carried"][series].get("viscera_mm", 0))
    if series == result.schema.acquired:
        return 0.0
    chosen = details.get("t2_bin")
    gap = chosen["diaphragm_gaps_mm"][chosen["chosen"] - 1] if chosen else None
    return _UNKNOWN_BREATH_MM if gap is None else float(gap)
