"""Closed outlines of the pixels of a mask."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

Corner = tuple[int, int]

_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # right, down, left, up: each is a right turn from the last
_DOWN, _UP = 1, 3
_CHAMFER = 0.05


def outlines(mask: np.ndarray) -> list[np.ndarray]:
    """One polygon of (row, column) indices for each island of a 2D mask.

    Polygons follow the pixels' edges, so they enclose the mask's own area and have at least four points. A hole is
    joined to its island's outline by a slit of no width (the keyhole technique, DICOM PS3.3 C.8.8.6.3), which comes
    out right whether a reader unites or subtracts nested contours. Pixels that meet only at a corner are kept apart.
    """
    if not mask.any():
        return []
    box = ndimage.find_objects(mask.astype(np.uint8))[0]
    inside = np.pad(mask[box].astype(bool), 1)
    edges = _edges(inside)
    unvisited = set(edges)
    polygons = [_follow(edge, edges, unvisited, inside) for edge in sorted(edges) if edge in unvisited]
    return [np.array(polygon) + np.array([box[0].start, box[1].start]) - 1.5 for polygon in polygons]


def _edges(inside: np.ndarray) -> set[tuple[Corner, int]]:
    """Unit edges, as start and heading, with the mask on their right. Corner (r, c) is pixel (r, c)'s top left."""
    edges: set[tuple[Corner, int]] = set()
    for heading, corner in enumerate(((0, 0), (0, 1), (1, 1), (1, 0))):
        on_left = np.roll(inside, _STEPS[(heading + 1) % 4], axis=(0, 1))
        edges.update(((row, column), heading) for row, column in (np.argwhere(inside & ~on_left) + corner).tolist())
    background, _ = ndimage.label(~inside, np.ones((3, 3)))
    for first in np.unique(background, return_index=True)[1][2:].tolist():  # 0 is the mask and 1 what surrounds it
        row, column = divmod(first, inside.shape[1])
        while inside[row - 1, column - 1] and inside[row - 1, column]:
            edges.update([((row, column), _UP), ((row - 1, column), _DOWN)])
            row -= 1
    return edges


def _follow(
    edge: tuple[Corner, int], edges: set[tuple[Corner, int]], unvisited: set[tuple[Corner, int]], inside: np.ndarray
) -> list[np.ndarray]:
    """Walk round one island, turning right wherever possible, and give the points at which the walk turns."""
    points = []
    while edge in unvisited:
        unvisited.remove(edge)
        (row, column), heading = edge
        corner = (row + _STEPS[heading][0], column + _STEPS[heading][1])
        onward = next(way for way in ((heading + 1) % 4, heading, (heading - 1) % 4) if (corner, way) in edges)
        if _is_pinch(inside, corner):
            points += [corner - _CHAMFER * np.array(_STEPS[heading]), corner + _CHAMFER * np.array(_STEPS[onward])]
        elif onward != heading:
            points.append(np.array(corner, float))
        edge = (corner, onward)
    return points


def _is_pinch(inside: np.ndarray, corner: Corner) -> bool:
    row, column = corner
    return bool(
        inside[row, column] == inside[row - 1, column - 1] != inside[row - 1, column] == inside[row, column - 1]
    )
