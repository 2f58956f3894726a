"""A plan to try the tools on: contours on the breath-hold, and a dose that is drawn, not calculated from beams."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.images.nrrd_writer import nrrd_header
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.phantom.canvas import Label
from TR4DMRILib.phantom.scans.study import Study

PRESCRIPTION_GY, MARGIN_MM = 50.0, 5.0
_HOTTEST = 1.25
_FALL_MM, _SHARPER_HEAD_FOOT = 14.0, 2.0
_ORGAN_VOXEL_MM, _DOSE_VOXEL_MM = 3.0, 4.0
_PLACES_IN_ITV = 12


def write_plan(folder: Path, study: Study) -> None:
    """``structures.seg.nrrd`` and ``dose.nrrd``, for the last tumour, which is the one that the 2D cine shows."""
    folder.mkdir()
    grid = study.grid.with_spacing(_ORGAN_VOXEL_MM)
    _write_segments(folder / "structures.seg.nrrd", grid, planned_structures(study, grid))
    write_volume(folder / "dose.nrrd", planned_dose(study))


def planned_structures(study: Study, grid: Grid) -> dict[str, np.ndarray]:
    labels = study.torso.labels(grid, study.bh_state).array
    gtv = study.torso.tumour_mask(len(study.torso.tumours) - 1, grid, study.bh_state).array
    is_left = grid.points()[..., 0] > 0
    lungs = labels == Label.LUNG
    organs = {"Lung_R": lungs & ~is_left, "Lung_L": lungs & is_left}
    organs |= {"Liver": labels == Label.LIVER, "Heart": labels == Label.HEART}
    return {"GTV_plan": gtv} | {name: mask & ~gtv for name, mask in organs.items()}


def planned_dose(study: Study) -> Volume:
    """The prescription encloses the tumour, wherever the breath-hold or the cine has it, with a margin."""
    grid = study.grid.with_spacing(_DOSE_VOXEL_MM)
    places = np.array([study.torso.tumour_centres(state)[-1] for state in (study.bh_state, *study.states)])
    ranks = np.linspace(0, len(places) - 1, _PLACES_IN_ITV).round().astype(int)
    radius, points = study.torso.tumours[-1].radius_mm() + MARGIN_MM, grid.points()
    places = places[np.argsort(places[:, 2])][ranks].astype(np.float32)
    offsets = points - places[np.argmin(np.square(places).sum(axis=1) - 2 * points @ places.T, axis=-1)]  # the nearest
    distance = np.linalg.norm(offsets, axis=-1)
    head_foot = np.square(offsets[..., 2] / np.maximum(distance, 1e-3))  # beams in the axial plane spare those ways
    beyond = np.maximum(distance - radius, 0) * (1 + (_SHARPER_HEAD_FOOT - 1) * head_foot)
    within = _HOTTEST - (_HOTTEST - 1) * np.minimum(distance / radius, 1) ** 4
    return Volume((PRESCRIPTION_GY * within / (1 + beyond / (2 * _FALL_MM)) ** 2).astype(np.float32), grid)


def _write_segments(path: Path, grid: Grid, masks: Mapping[str, np.ndarray]) -> None:
    """As Slicer saves segments that do not overlap."""
    labels, keys = np.zeros(grid.shape, np.uint8), []
    for number, (name, mask) in enumerate(masks.items()):
        labels[mask] = number + 1
        facts = {"ID": name, "Name": name, "Layer": 0, "LabelValue": number + 1}
        facts["Extent"] = " ".join(f"0 {size - 1}" for size in grid.shape[::-1])
        keys += [f"Segment{number}_{key}:={value}\n" for key, value in facts.items()]
    header = nrrd_header(grid, labels.dtype).removesuffix(b"\n")
    path.write_bytes(header + "".join([*keys, "\n"]).encode("ascii") + labels.tobytes())
