"""The grid that a stack of slices lies on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.io.images.stored_image import grid_from
from TR4DMRILib.io.scanner.slices import Plane, Scan, Slice, clusters

SAME_PLACE_MM = 0.05
_SPACING_TOLERANCE = 0.05  # of the step between slices; headers round positions
_ONE_STACK = "Export one evenly spaced stack"


@dataclass(frozen=True)
class Stack:
    """``levels`` is each slice's index along the normal. ``heights_mm`` is where each index lies on it."""

    grid: Grid
    levels: np.ndarray
    heights_mm: np.ndarray
    notes: tuple[str, ...]


def stack(subject: str, scan: Scan, slices: Sequence[Slice]) -> Stack:
    """Sort slices of one orientation along their normal, so that the axes are right-handed."""
    plane = common_plane(slices)
    directions = np.reshape(plane.orientation, (2, 3))
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    normal = np.cross(*directions)
    normal /= np.linalg.norm(normal) or 1.0
    positions = np.array([one.position for one in slices])
    found = clusters(positions @ normal, SAME_PLACE_MM)
    centres = np.column_stack([np.bincount(found, column) for column in positions.T]) / np.bincount(found)[:, None]
    heights = centres @ normal
    step, levels = scan.thickness_mm if scan.thickness_mm > 0 else 1.0, np.zeros(1, int)
    notes: tuple[str, ...] = ()
    if len(heights) > 1:
        step, levels = _even_levels(subject, heights)
    drift = np.abs((positions - centres[0]) @ directions.T).max()
    # Directions are rounded too, and their error grows along the stack.
    if drift > 0.1 * min(plane.spacing) + 1e-3 * np.ptp(heights) + SAME_PLACE_MM:
        cause = f"its slices are shifted sideways against each other by up to {drift:.1f} mm, or the stack is sheared"
        raise InputError(subject, cause, _ONE_STACK)
    if len(heights) > 1 and scan.slice_step_mm and step > 1.9 * max(scan.slice_step_mm, scan.thickness_mm):
        notes = (f"Slices lie {step:.3g} mm apart, but the header says {scan.slice_step_mm:.3g} mm: some are absent.",)
    steps = [directions[0] * plane.spacing[1], directions[1] * plane.spacing[0], normal * step]
    grid = grid_from(subject, (levels[-1] + 1, plane.rows, plane.columns), steps, centres[0])
    return Stack(grid, levels[found], heights[0] + step * np.arange(levels[-1] + 1), notes)


def common_plane(slices: Sequence[Slice]) -> Plane:
    counts = Counter(one.plane for one in slices)
    usual = min(counts, key=lambda plane: (-counts[plane], plane))
    for plane in counts:
        if plane[:2] != usual[:2]:
            cause = f"mixed matrix sizes: it has {plane.columns} x {plane.rows} pixels, "
            cause += f"and others of its series {usual.columns} x {usual.rows}"
        elif not np.allclose(plane.spacing, usual.spacing, rtol=1e-3, atol=0):
            cause = "mixed pixel sizes: it has {:g} x {:g} mm, and others of its series {:g} x {:g} mm"
            cause = cause.format(*plane.spacing, *usual.spacing)
        else:
            continue
        file = next(one.file for one in slices if one.plane == plane)
        raise InputError(file, cause, "Remove the images that do not belong, or export the series again")
    return usual


def _even_levels(subject: str, heights: np.ndarray) -> tuple[float, np.ndarray]:
    """The step and the index of each height. A gap of whole steps leaves indices out."""
    gaps = np.diff(heights)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    levels = np.concatenate([[0], np.cumsum(np.minimum(np.round(gaps / usual), 1e6))]).astype(int)
    step = float(heights[-1] - heights[0]) / levels[-1]
    error = np.abs(heights - heights[0] - step * levels).max()
    if error > _SPACING_TOLERANCE * step or np.diff(levels).min() < 1 or levels[-1] > 4 * len(heights):
        cause = f"uneven slice spacing: neighbours lie from {gaps.min():.3g} to {gaps.max():.3g} mm apart"
        raise InputError(subject, cause, _ONE_STACK)
    return step, levels
