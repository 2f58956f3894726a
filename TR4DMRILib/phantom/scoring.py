"""A reconstruction's errors against the phantom's truth."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at, resample_field
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.phantom.canvas import Label
from TR4DMRILib.phantom.hard.truth import score_points, score_t2_tumours
from TR4DMRILib.phantom.scans.study import Study

Scores = dict[str, float]

_ROOM_MM = 12.0


def score_field(study: Study, frame: int, field: Field) -> Scores:
    """Mean errors in millimetres on the cine's voxels, and of the three tumours as the field carries them.

    For the hard torso they are those of `score_points`, by organ and by tumour.
    """
    if study.settings.hard:
        return score_points(study, frame, field)
    torso, state, grid = study.torso, study.states[frame], study.cine_grid
    error = np.linalg.norm(
        resample_field(field, grid).vectors - torso.field(grid, state, study.bh_state).vectors, axis=3
    )
    labels = torso.labels(grid, state).array
    tumours = []
    places = zip(torso.tumours, torso.tumour_centres(study.bh_state), torso.tumour_centres(state), strict=True)
    for tumour, held, centre in places:
        points = _box(centre, tumour.radius_mm()).points()
        carried = np.linalg.norm(points + field_at(field, points) - held, axis=3)
        tumours.append(_compared(np.clip(tumour.radius_mm() + 0.5 - carried, 0, 1), centre, tumour.radius_mm(), "t1"))
    return mean_scores(tumours) | {
        "lung_mm": float(error[labels == Label.LUNG].mean()),
        "liver_mm": float(error[labels == Label.LIVER].mean()),
        "bone_mm": float(error[labels == Label.BONE].mean()),
        "p95_mm": float(np.percentile(error[labels != Label.AIR], 95)),
    }


def score_t2(study: Study, frame: int, image: Volume) -> Scores:
    """The tumours as a T2 frame shows them, cut halfway between their signal and the lung's, against the true ones.

    For the hard torso, whose tumours touch other tissue, the scores are those of `score_t2_tumours`.
    """
    if study.settings.hard:
        return score_t2_tumours(study, frame, image)
    tumours = []
    for tumour, centre in zip(study.torso.tumours, study.torso.tumour_centres(study.states[frame]), strict=True):
        radius = tumour.radius_mm("t2")
        box = _box(centre, radius)
        values, distance = resample(image, box).array, np.linalg.norm(box.points() - centre, axis=3)
        bright = values > (np.median(values[distance < 0.7 * radius]) + np.median(values[distance > radius + 4])) / 2
        # An opening sheds the vessels that touch the tumour.
        cores = ndimage.label(ndimage.binary_erosion(bright, iterations=4))[0]
        core = (cores == np.bincount(cores[distance < radius], cores[distance < radius] > 0).argmax()) & (cores > 0)
        tumours.append(_compared(bright & (ndimage.distance_transform_edt(~core) <= 5), centre, radius, "t2"))
    return mean_scores(tumours)


def score_result(study: Study, result: Result, frames: Iterable[int]) -> Scores:
    """The mean scores of some of a result's frames."""
    t2 = result.series("t2") if "t2" in result.series_names else None
    return mean_scores(
        score_field(study, frame, result.motion(frame)) | (score_t2(study, frame, t2[frame]) if t2 else {})
        for frame in frames
    )


def mean_scores(scores: Iterable[Mapping[str, float]]) -> Scores:
    rows = list(scores)
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def _box(centre: np.ndarray, radius_mm: float) -> Grid:
    return Grid.centred([round(2 * (radius_mm + _ROOM_MM))] * 3, 1.0, centre)


def _compared(share: np.ndarray, centre: np.ndarray, radius_mm: float, contrast: str) -> Scores:
    """A tumour's share of each voxel of its `_box`, against the true ball. One that left the box is that far off."""
    offsets = _box(centre, radius_mm).points() - centre
    true = np.clip(radius_mm + 0.5 - np.linalg.norm(offsets, axis=3), 0, 1)
    total = float(share.sum())
    off = np.linalg.norm(np.tensordot(share, offsets, 3) / total) if total else 2 * radius_mm + _ROOM_MM
    return {
        f"{contrast}_centre_mm": float(off),
        f"{contrast}_dice": float(2 * np.minimum(share, true).sum() / (total + true.sum())),
        f"{contrast}_volume_ratio": total / float(true.sum()),
    }
