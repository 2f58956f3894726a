"""Random branching vessel trees."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

Segment = tuple[np.ndarray, np.ndarray, float]
"""Two LPS end points and a radius in millimetres."""

_THINNEST_MM = 1.0


def vessel_tree(
    root: np.ndarray, territory: np.ndarray, radius_mm: float, random: np.random.Generator
) -> Iterator[Segment]:
    """Grow towards the middle of the (n, 3) points to be supplied, split them in two, and go on in each half."""
    middle = territory.mean(axis=0)
    end = root + random.uniform(0.4, 0.6) * (middle - root) + random.normal(size=3) * 1.5
    yield root, end, radius_mm
    if len(territory) < 8 or radius_mm < _THINNEST_MM:
        return
    longest = np.linalg.svd(territory - middle, full_matrices=False)[2][0]
    along = (territory - middle) @ (longest * np.sign(longest.sum()))
    first = along < np.quantile(along, random.uniform(0.35, 0.65))
    for half in (first, ~first):
        yield from vessel_tree(end, territory[half], radius_mm * float(half.mean()) ** (1 / 3), random)  # Murray's law
