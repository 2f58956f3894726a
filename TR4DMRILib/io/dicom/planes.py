"""Structures that are given plane by plane, as outlines or as pixels, sampled on a grid."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from TR4DMRILib.core.grid import Grid

SAME_PLANE_MM = 0.05
THICKEST_SLICE_MM = 12.0

_SAMPLES_PER_VOXEL = 4
_NUDGE = 1e-3  # in voxels: a centre that lies on a border falls on the same side of it in every plane


def plane_offsets(offsets: Sequence[float] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct planes among distances along a normal, in rising order, and the plane of each distance."""
    ordered = np.sort(offsets)
    planes = ordered[np.diff(ordered, prepend=-np.inf) > SAME_PLANE_MM]
    return planes, np.searchsorted(planes, offsets, side="right") - 1


def slice_thickness(planes: Sequence[np.ndarray], normal: np.ndarray, grid: Grid) -> float:
    """The usual gap between neighbouring planes of any structure, or failing that, the grid's own."""
    gaps = np.concatenate([np.diff(offsets) for offsets in planes])
    if gaps.size and gaps.min() <= THICKEST_SLICE_MM:
        return float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    return float(np.linalg.norm(grid.steps @ normal))


def fill(polygons: Sequence[np.ndarray], shape: Sequence[int]) -> np.ndarray:
    """The pixels whose centres lie inside an odd number of the (row, column) polygons."""
    start = np.concatenate(polygons) - _NUDGE
    stop = np.concatenate([np.roll(polygon, -1, axis=0) for polygon in polygons]) - _NUDGE
    first, last = np.sort(np.clip(np.ceil([start[:, 0], stop[:, 0]]), 0, shape[0]).astype(int), axis=0)
    counts = last - first
    edge = np.repeat(np.arange(len(counts)), counts)
    rows = np.arange(len(edge)) - (np.cumsum(counts) - last)[edge]
    run = (stop - start)[edge]
    crossings = start[edge, 1] + (rows - start[edge, 0]) * run[:, 1] / run[:, 0]
    toggles = np.zeros((shape[0], shape[1] + 1), bool)
    np.logical_xor.at(toggles, (rows, np.clip(np.ceil(crossings), 0, shape[1]).astype(int)), True)
    return np.logical_xor.accumulate(toggles, axis=1)[:, :-1]


def outlines_on_grid(polygons: Sequence[np.ndarray], normal: np.ndarray, thickness: float, grid: Grid) -> np.ndarray:
    """The voxels inside parallel polygons of LPS points. Nested polygons are holes."""
    planes, plane_of = plane_offsets([float(np.mean(polygon @ normal)) for polygon in polygons])
    sheet = _sheet(normal, grid)
    flat = [sheet.to_index(polygon)[:, 1:] for polygon in polygons]
    low = np.clip(np.floor(np.concatenate(flat).min(axis=0)), 0, np.subtract(sheet.shape[1:], 1)).astype(int)
    high = np.clip(np.ceil(np.concatenate(flat).max(axis=0)) + 1, low + 1, sheet.shape[1:]).astype(int)
    sheet = sheet.window((0, *low), (1, *high))

    def pixels(plane: int) -> np.ndarray:
        return fill([flat[number] - low for number in np.flatnonzero(plane_of == plane)], sheet.shape[1:])

    return pixels_on_grid(pixels, sheet, planes, thickness, grid)


def pixels_on_grid(
    pixels: Callable[[int], np.ndarray], sheet: Grid, planes: np.ndarray, thickness: float, grid: Grid
) -> np.ndarray:
    """Each voxel takes the nearest pixel of the nearest plane, if it lies in that plane's slab.

    ``pixels(n)`` is the 2D mask of plane n. It lies as the single slice ``sheet`` does, moved along the sheet's first
    axis to the distance ``planes[n]`` from the patient's origin.
    """
    normal = sheet.axes[0]
    mask = np.zeros(grid.shape, bool)
    corners = sheet.window((0, -1, -1), np.add(sheet.shape, (0, 1, 1))).corners()
    ends = np.array([planes[0] - thickness, planes[-1] + thickness]) - sheet.origin @ normal
    reach = grid.to_index([corner + end * normal for corner, end in itertools.product(corners, ends)])
    low = np.clip(np.floor(reach.min(axis=0)), 0, grid.shape).astype(int)
    high = np.clip(np.ceil(reach.max(axis=0)) + 1, 0, grid.shape).astype(int)
    if (high <= low).any():
        return mask
    points = grid.window(low, high).points().reshape(-1, 3)
    depth = points @ normal + _NUDGE * thickness
    order = np.argsort(depth, kind="stable")
    # Neighbours meet halfway, so that slightly uneven planes leave no empty layer between them.
    gaps = np.diff(planes, prepend=-np.inf, append=np.inf)
    halves = np.where(gaps < 1.5 * thickness, gaps, thickness) / 2
    spans = np.searchsorted(depth[order], np.column_stack([planes - halves[:-1], planes + halves[1:]]))
    found = np.zeros(len(points), bool)
    for plane, (first, last) in enumerate(spans):
        if last > first:
            voxels = order[first:last]
            index = np.floor(sheet.to_index(points[voxels])[:, 1:] + 0.5 + _NUDGE).astype(int)
            within = ((index >= 0) & (index < sheet.shape[1:])).all(axis=1)
            found[voxels[within]] = pixels(plane)[tuple(index[within].T)]
    mask[tuple(map(slice, low, high))] = found.reshape(high - low)
    return mask


def _sheet(normal: np.ndarray, grid: Grid) -> Grid:
    """A slice across ``normal`` that spans the grid: the grid's own lattice if it has such slices, else a finer one."""
    across, *within = np.argsort(-np.abs(grid.axes @ normal))
    if abs(grid.axes[across] @ normal) > 1 - 1e-8:
        shape = np.array(grid.shape)[within]
        return Grid.centred((1, *shape), (1, *grid.spacing[within]), grid.centre, [normal, *grid.axes[within]])
    rows = np.cross(normal, grid.axes[within[1]])
    rows /= np.linalg.norm(rows)
    spacing = grid.spacing.min() / _SAMPLES_PER_VOXEL
    size = int(np.linalg.norm(grid.extent) / spacing) + 1
    return Grid.centred((1, size, size), spacing, grid.centre, [normal, rows, np.cross(normal, rows)])
