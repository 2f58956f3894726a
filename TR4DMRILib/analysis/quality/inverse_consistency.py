"""Li 2018's inverse consistency error (Eq. 9), for the viscera and the body wall apart."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.masks import grown


def inverse_consistency(forward: Field, backward: Field, viscera: np.ndarray, body: Volume) -> dict[str, float | None]:
    """``body`` masks what both images hold, and the boolean ``viscera`` lie on its grid.

    The voxels on either side of the surface between the two are left out, and so is tissue that leaves the view.
    """
    metrics: dict[str, float | None] = {}
    for name, other in (("ice_viscera_mm", ~viscera), ("ice_wall_mm", viscera)):
        points, means = body.grid.to_world(np.argwhere(body.array & ~grown(other, 1))), []
        for first, then in ((forward, backward), (backward, forward)):
            there = points + field_at(first, points)
            kept = body.grid.contains(there) | body.grid.is_slice
            if kept.any():
                means.append(np.linalg.norm(there + field_at(then, there) - points, axis=1)[kept].mean())
        metrics[name] = float(np.mean(means)) if means else None
    return metrics
