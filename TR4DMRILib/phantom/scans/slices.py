"""Interleaved multi-slice stacks of the breathing torso, each slice taken at its own time."""

from __future__ import annotations

import functools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.io.write import write_series, write_volume
from TR4DMRILib.phantom.body import FIELD_OF_VIEW_MM
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.patients import patient
from TR4DMRILib.phantom.scans.scanner import receive, room_shading, truncate_kspace
from TR4DMRILib.phantom.settings import PhantomSettings

DYNAMIC_S = 14.0
MOST_DYNAMICS = 30
SIZES = {"clinical": (1.5, 5.0), "small": (4.0, 10.0)}
"""Pixel size and slice thickness in millimetres. The first is Freedman's."""

_LEFT, _BACK, _UP = np.eye(3)
# Slice, row and column axes; the field of view along them; its centre.
_PLANS = {
    "sagittal": ((_LEFT, -_UP, _BACK), (250, 384, 264), (0, 0, 0)),
    "axial": ((_UP, _BACK, _LEFT), (250, 264, 384), (0, 0, 20)),
    "coronal": ((_BACK, -_UP, _LEFT), (250, 384, 384), (0, 0, 0)),
}
_PROFILE = np.array([0.3, 0.95, 1.0, 0.95, 0.3], np.float32) / 3.5
_PROFILE_STEP = 0.28  # of the thickness, which makes it the profile's width at half height


class SliceStudy:
    """T2 stacks, acquired one after the other: in each dynamic the even slices, then the odd ones."""

    def __init__(
        self,
        settings: PhantomSettings,
        dynamics: int = MOST_DYNAMICS,
        orientations: Sequence[str] = ("sagittal", "axial"),
    ) -> None:
        self.settings = settings
        self.dynamics = dynamics
        self.orientations = tuple(orientations)
        self.torso = patient(settings)
        self.breathing = settings.breathing(len(orientations) * dynamics * DYNAMIC_S)

    def grid(self, name: str) -> Grid:
        axes, extent, centre = _PLANS[name]
        pixel, thickness = SIZES[self.settings.size]
        spacing = np.array([thickness, pixel, pixel])
        return Grid.centred(np.round(extent / spacing), spacing, centre, axes)

    def slice_times(self, name: str) -> np.ndarray:
        """Seconds from the start of the study, as (dynamic, slice)."""
        count = self.grid(name).shape[0]
        turn = np.argsort(np.r_[0:count:2, 1:count:2])
        first = self.orientations.index(name) * self.dynamics
        return (first + np.arange(self.dynamics)[:, None] + turn / count) * DYNAMIC_S

    def stack(self, name: str) -> Series:
        """Dynamics are simulated each time they are asked for, and always alike."""
        times = tuple(DYNAMIC_S * dynamic for dynamic in range(self.dynamics))
        load = functools.partial(self._dynamic, name)
        return Series(load, self.dynamics, self.grid(name), times, Source(f"phantom {name} stack"))

    def mid_state(self, dynamics: int | None = None) -> BreathState:
        """The mean state while the first ``dynamics`` of each stack were acquired."""
        times = np.concatenate([self.slice_times(name)[:dynamics].ravel() for name in self.orientations])
        return BreathState.mean([self.breathing.state(time) for time in times])

    def _dynamic(self, name: str, dynamic: int) -> np.ndarray:
        grid = self.grid(name)
        signal = np.empty(grid.shape, np.float32)
        pixels = np.ceil(grid.extent[1:] / min(0.9 * grid.spacing[1], 2.5))
        spacing = (_PROFILE_STEP * grid.spacing[0], *(grid.extent[1:] / pixels))
        for index, time in enumerate(self.slice_times(name)[dynamic]):
            centre = grid.to_world((index, *(np.array(grid.shape[1:]) - 1) / 2))
            slab = Grid.centred((len(_PROFILE), *pixels), spacing, centre, grid.axes)
            layers = self.torso.image(slab, self.breathing.state(time), "t2").array
            signal[index] = truncate_kspace(np.tensordot(_PROFILE, layers, 1), grid.shape[1:])
        if self.settings.hard:
            signal *= room_shading(grid, self.settings.seed)
        random = np.random.default_rng([self.settings.seed, 30, self.orientations.index(name), dynamic])
        return receive(signal, grid, 1000 * self.settings.noise, random).array


def write_slices(folder: Path, settings: PhantomSettings, progress: Progress = SILENT) -> None:
    """Write ``sagittal.nii``, ``axial.nii`` and their truth. ``settings.frames`` is the dynamics, up to 30."""
    study = SliceStudy(settings, min(settings.frames, MOST_DYNAMICS))
    folder.mkdir(parents=True, exist_ok=True)
    for index, name in enumerate(study.orientations):
        write_series(folder / f"{name}.nii", study.stack(name), progress=progress.part(index / 2, (index + 1) / 2))
    state = study.mid_state()
    pixel = SIZES[settings.size][0]
    grid = Grid.centred(np.round(np.divide(FIELD_OF_VIEW_MM, pixel)), pixel)
    write_volume(folder / "true-mid-position.nii", study.torso.image(grid, state, "t2"))
    truth = {
        "mid_position_diaphragm_mm": state.diaphragm_mm,
        "mid_position_tumour_centres_mm": study.torso.tumour_centres(state).tolist(),
        "slice_times_s": {name: study.slice_times(name).round(3).tolist() for name in study.orientations},
    }
    (folder / "truth.json").write_text(json.dumps(truth), encoding="utf-8")
