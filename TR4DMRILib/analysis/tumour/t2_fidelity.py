"""How well a carried series keeps the image that it is made from, round a target (Nie 2020, Table 4, for T2)."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from TR4DMRILib.analysis.evaluation import diaphragm_matched_frame, tumour_box_similarity
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.imaging.correlation import vic
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.result.reader import Result, for_cropping
from TR4DMRILib.io.result.schema import SHARP

_BOX_MM = 60.0
"""The paper's 30 voxels of 2 mm."""
_FURTHEST_MM = 15.0


def t2_fidelity(result: Result, series: str, path_mm: np.ndarray) -> dict[str, Any] | None:
    """SSIM and VIC of the frame nearest that image's depth, once the tumour is aligned. None if they cannot be had."""
    if series + SHARP not in result.volume_names:
        return None
    original = result.volume(series + SHARP)
    frames = (for_cropping(result, series, frame) for frame in range(len(path_mm)))
    try:
        number, domes = diaphragm_matched_frame(frames, original)
        frame, centre = result.series(series)[number], path_mm[number]
        near = centre + np.moveaxis(np.mgrid[-20:21:2.5, -20:21:2.5, -20:21:2.5], 0, -1)
        seen = sample(frame, near)
        shift = scipy.optimize.minimize(
            lambda shift: -np.nan_to_num(vic(seen, sample(original, near + shift))),
            np.zeros(3),
            method="Nelder-Mead",
            bounds=[(-_FURTHEST_MM, _FURTHEST_MM)] * 3,
            options={"initial_simplex": 2 * np.eye(4, 3), "xatol": 0.05},
        ).x
        voxels = max(round(_BOX_MM / float(np.median(original.grid.spacing))), 11)
        box = tumour_box_similarity(frame, original, centre=centre, original_centre=centre + shift, voxels=voxels)
    except InputError:
        return None
    if not np.isfinite([box.ssim, box.vic]).all():
        return None
    found = {"frame": number, "domes_mm": domes, "tumour_mm": float(np.linalg.norm(shift))}
    return found | {"ssim": box.ssim, "vic": box.vic}
