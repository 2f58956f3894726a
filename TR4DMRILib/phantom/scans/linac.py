"""The phantom some time later, on an MR-linac: a sagittal and a coronal plane through a tumour take turns."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.io.write import write_series
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.patients import patient
from TR4DMRILib.phantom.scans.scanner import receive, room_shading, truncate_kspace
from TR4DMRILib.phantom.settings import SIZES, PhantomSettings

INTERVAL_S, THICKNESS_MM = 0.2, 6.0
SETTLED_MM = (-1.0, 1.5, 2.0)
_LATER_S, _DEEPER, _DRIFT_MM_PER_S = 60.0, 1.1, 0.05
_LAYERS = 3
_BAND_AT_MM, _BAND_MM, _SATURATED = 185.0, 6.0, 0.35
_LEFT, _BACK, _UP = np.eye(3)
PLANES = {"sagittal": np.array([_LEFT, -_UP, _BACK]), "coronal": np.array([_BACK, -_UP, _LEFT])}
"""The axes across each plane, down it and along it."""


class LinacStudy:
    """The same patient as `Study`'s, who has settled, drifts, and breathes deeper. Image n is taken in ``states[n]``.

    The contrast is mostly T2's, with a dark band far from the isocentre, and saturation where the planes cross.
    """

    def __init__(
        self, settings: PhantomSettings, planes: Sequence[np.ndarray] = tuple(PLANES.values()),
        shift_mm: tuple[float, float, float] = SETTLED_MM,
    ) -> None:  # fmt: skip
        self.settings, self.torso = settings, patient(settings)
        self.times_s = INTERVAL_S * np.arange(settings.frames)
        start_s = 0 if settings.trace else _LATER_S
        breathing = settings.breathing(start_s + self.times_s[-1])
        self.states = [
            dataclasses.replace(
                now, diaphragm_mm=_DEEPER * now.diaphragm_mm - _DRIFT_MM_PER_S * min(time, 60), shift_mm=shift_mm
            )
            for time in self.times_s
            for now in [breathing.state(start_s + time)]
        ]
        through, pixel = self.torso.tumour_centres(BreathState.mean(self.states))[-1], SIZES[settings.size][0]
        self.grids = []
        for axes in planes:
            extent = np.linalg.norm(axes[1:] * self.torso.field_of_view_mm[::-1], axis=1)
            centre = axes[0] * (through @ axes[0])
            self.grids.append(Grid.centred((1, *np.round(extent / pixel)), (THICKNESS_MM, pixel, pixel), centre, axes))

    def plane(self, number: int) -> Series:
        """Its images are simulated each time they are asked for, and always alike."""
        frames = range(number, len(self.states), len(self.grids))
        times = tuple(self.times_s[frames].round(6).tolist())
        return Series(
            lambda n: self._image(frames[n]), len(frames), self.grids[number], times, Source("phantom 2D cine")
        )

    def _image(self, frame: int) -> np.ndarray:
        grid = self.grids[frame % len(self.grids)]
        fine = grid.shape[1:] if self.settings.quick else np.ceil(grid.extent[1:] / min(0.9 * grid.spacing[1], 2.5))
        layers = Grid.centred((_LAYERS, *fine), grid.extent / (_LAYERS, *fine), grid.centre, grid.axes)
        t2, t1 = (self.torso.image(layers, self.states[frame], name).array.mean(axis=0) for name in ("t2", "t1"))
        signal, points = truncate_kspace(0.8 * t2 + 0.2 * t1, grid.shape[1:])[None], grid.points()
        signal = signal * (1 - 0.8 * np.exp(-np.square((np.linalg.norm(points, axis=3) - _BAND_AT_MM) / _BAND_MM)))
        for other in self.grids:
            if other is not grid:
                signal *= 1 - _SATURATED * np.exp(
                    -np.square((points - other.centre) @ other.axes[0] / (THICKNESS_MM / 2))
                )
        random = np.random.default_rng([self.settings.seed, 40, frame])
        return receive(signal * room_shading(grid, self.settings.seed), grid, 1000 * self.settings.noise, random).array


def write_planes(folder: Path, study: LinacStudy, progress: Progress) -> None:
    for number, name in enumerate(PLANES):
        part = progress.part(number / 2, (number + 1) / 2)
        write_series(folder / f"{name}.nii.gz", study.plane(number), progress=part)


def write_linac(folder: Path, settings: PhantomSettings, progress: Progress = SILENT) -> None:
    """``sagittal.nii.gz``, ``coronal.nii.gz``, the chest's rise in ``belt.csv``, and ``truth.json``.

    ``settings.frames`` is the images in all.
    """
    study = LinacStudy(settings)
    write_planes(folder, study, progress)
    belt = np.column_stack([study.times_s, [state.chest_mm for state in study.states]])
    np.savetxt(folder / "belt.csv", belt, "%.3f", ",", header="time_s,anterior_mm", comments="")
    frames = [
        {"time_s": round(time, 6), "tumour_centres_mm": study.torso.tumour_centres(state).tolist()}
        for time, state in zip(study.times_s, study.states, strict=True)
    ]
    (folder / "truth.json").write_text(json.dumps({"frames": frames}, indent=1) + "\n", encoding="utf-8")
