"""The hard study's truth by organ and by tumour: as points, as files, and as scores."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.phantom.canvas import Label
from TR4DMRILib.phantom.hard.physique import TUMOUR_NAMES
from TR4DMRILib.phantom.scans.scanner import expose
from TR4DMRILib.phantom.scans.study import Study

ORGANS = {"lung": Label.LUNG, "liver": Label.LIVER, "kidneys": Label.KIDNEY, "bone": Label.BONE, "wall": Label.WALL}

_POINTS = 1500
_SITES_MM = 3.0  # points are nodes of a lattice this fine, and at least one node from the sliding surface
_EDGE_MM = 8.0  # and this far inside the field of view, in the breath-hold and at both ends of the breathing


@functools.lru_cache(maxsize=1)
def held_points(study: Study) -> dict[str, np.ndarray]:
    """(n, 3) LPS points on the breath-hold for each of `ORGANS`, and the centres of the ``tumours``."""
    torso, held, grid = study.torso, study.bh_state, study.grid.with_spacing(_SITES_MM)
    labels, cavity = torso.labels(grid, held).array, torso.cavity(grid, held).array
    clear = ndimage.minimum_filter(cavity, 3) == ndimage.maximum_filter(cavity, 3)
    by_depth = sorted(study.states, key=lambda state: state.diaphragm_mm)
    random = np.random.default_rng([study.settings.seed, 45])
    groups = {}
    for name, label in ORGANS.items():
        points = grid.to_world(random.permutation(np.argwhere(clear & (labels == label)))[: 2 * _POINTS])
        places = np.array([points, *(torso.carry(points, held, state) for state in (by_depth[0], by_depth[-1]))])
        seen = (np.abs(places) < grid.extent[::-1] / 2 - _EDGE_MM).all(axis=(0, 2))
        if seen.any():
            groups[name] = points[seen][:_POINTS]
    return groups | {"tumours": torso.tumour_centres(held)}


def frame_points(study: Study, frame: int) -> dict[str, np.ndarray]:
    """Where the `held_points` are in one frame."""
    held = held_points(study)
    moved = study.torso.carry(np.concatenate(list(held.values())), study.bh_state, study.states[frame])
    return dict(zip(held, np.split(moved, np.cumsum([len(points) for points in held.values()])[:-1]), strict=True))


def score_points(study: Study, frame: int, field: Field) -> dict[str, float]:
    """How far, in millimetres, the field leaves a frame's points from their places on the breath-hold."""
    errors = {
        name: np.linalg.norm(points + field_at(field, points) - held_points(study)[name], axis=1)
        for name, points in frame_points(study, frame).items()
    }
    tumours = errors.pop("tumours")
    return {f"{name}_mm": float(mm.mean()) for name, mm in errors.items()} | _by_tumour("t1", tumours)


def score_t2_tumours(study: Study, frame: int, image: Volume) -> dict[str, float]:
    """For each tumour, the length of the shift that makes a T2 frame most like the true one round it."""
    state, shifts = study.states[frame], []
    for tumour, centre in zip(study.torso.tumours, study.torso.tumour_centres(state), strict=True):
        reach = tumour.radius_mm("t2") + 4
        box = Grid.centred([round(reach)] * 3, 2.0, centre)
        near = np.linalg.norm(box.points() - centre, axis=3) < reach
        unlikeness = _unlikeness(study.torso.image(box, state, "t2").array[near], box.points()[near], image)
        start = min(np.outer(np.arange(-30, 31, 2), (0.0, 0.0, 1.0)), key=unlikeness)
        shifts.append(optimize.minimize(unlikeness, start, method="Powell", options={"xtol": 0.01}).x)
    return _by_tumour("t2", np.linalg.norm(shifts, axis=1))


def write_truth(folder: Path, study: Study) -> None:
    """``points.npz``, ``tumours.json``, the breath-hold's cavity and tumours, and true T2 at both ends of breathing."""
    folder.mkdir(exist_ok=True)
    torso, grid, held = study.torso, study.grid, held_points(study)
    frames = [frame_points(study, frame) for frame in range(len(study.states))]
    arrays = {name: np.array([frame[name] for frame in frames]) for name in held}
    arrays |= {f"held_{name}": points for name, points in held.items()}
    np.savez(folder / "points.npz", allow_pickle=False, **arrays)
    radii = {name: tumour.radius_mm() for name, tumour in zip(TUMOUR_NAMES, torso.tumours, strict=True)}
    (folder / "tumours.json").write_text(json.dumps(radii) + "\n", encoding="utf-8")
    write_volume(folder / "cavity.nii.gz", torso.cavity(grid, study.bh_state))
    numbers = np.zeros(grid.shape, np.uint8)
    for index in range(len(torso.tumours)):
        numbers[torso.tumour_mask(index, grid, study.bh_state).array] = index + 1
    write_volume(folder / "tumours.nii.gz", Volume(numbers, grid))
    depths = [state.diaphragm_mm for state in study.states]
    for frame in {int(np.argmin(depths)), int(np.argmax(depths))}:
        image = np.abs(expose(torso, grid, [study.states[frame]], "t2"))
        write_volume(folder / f"t2_{frame}.nii.gz", Volume(np.round(image).astype(np.int16), grid))


def _unlikeness(true: np.ndarray, points: np.ndarray, image: Volume) -> Callable[[np.ndarray], float]:
    """Minus the correlation of ``true`` values at (n, 3) points with the image's at those points shifted."""
    pattern = (true - true.mean()) / true.std()

    def unlikeness(shift: np.ndarray) -> float:
        values = sample(image, points + shift)
        return -float(np.mean(pattern * values)) / (float(values.std()) + 1e-6)

    return unlikeness


def _by_tumour(contrast: str, errors_mm: np.ndarray) -> dict[str, float]:
    scores = {f"{contrast}_{name}_tumour_mm": float(mm) for name, mm in zip(TUMOUR_NAMES, errors_mm, strict=True)}
    return scores | {f"{contrast}_worst_tumour_mm": float(errors_mm.max())}
