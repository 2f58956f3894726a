"""A simulated study for the main job: breath-hold, cine and T2 bins, with their truth."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Source, Volume
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.patients import patient
from TR4DMRILib.phantom.scans.scanner import coil_shading, expose, receive, room_shading
from TR4DMRILib.phantom.settings import SIZES, PhantomSettings

_CINE_GAIN = 0.55
_T2_GAIN = 1.7
_T2_DEPTHS = (0.2, 0.55, 0.9)
_T2_BOWEL = (0.8, -0.8)  # the bins are taken minutes from the breath-hold
_MISBINNED_SLICES = 4
_INSTANTS_PER_FRAME = 4


class Study:
    """Images are simulated when first asked for; cine frames each time, and always alike.

    ``exposures[n]`` are the states that frame n passes through while it is acquired. Its truth, ``states[n]``,
    is their mean. Pass other exposures to put in a cough or a body shift.
    """

    def __init__(self, settings: PhantomSettings, exposures: list[list[BreathState]] | None = None) -> None:
        self.settings = settings
        self.torso = patient(settings)
        self.grid, self.cine_grid = (
            Grid.centred(np.round(np.divide(self.torso.field_of_view_mm, size)), size) for size in SIZES[settings.size]
        )
        interval = settings.frame_interval
        self.breathing = settings.breathing(settings.frames * interval)
        offsets = ((np.arange(_INSTANTS_PER_FRAME) + 0.5) / _INSTANTS_PER_FRAME - 0.5) * interval
        self.exposures = exposures or [
            [self.breathing.state(frame * interval + offset) for offset in offsets] for frame in range(settings.frames)
        ]
        self.states = [BreathState.mean(states) for states in self.exposures]
        self.bh_state = BreathState.held(settings.bh_depth)
        self.t2_states = [BreathState.held(depth * settings.amplitude) for depth in _T2_DEPTHS]
        if settings.hard:
            self.t2_states = [replace(state, bowel=_T2_BOWEL) for state in self.t2_states]
        times = tuple(frame * interval for frame in range(len(self.states)))
        self.cine = Series(self._cine_frame, len(times), self.cine_grid, times, Source("phantom cine"))

    @functools.cached_property
    def bh(self) -> Volume:
        return self.breath_hold(self.bh_state)

    def breath_hold(self, state: BreathState) -> Volume:
        """A sharp T1 image in any state."""
        signal = expose(self.torso, self.grid, [state], "t1") * self._shading(self.grid, 0.1, 10)
        image = receive(signal, self.grid, 500 * self.settings.noise, self._random(11, round(state.diaphragm_mm) + 99))
        return replace(image, source=Source("phantom breath-hold"))

    @functools.cached_property
    def misbinned(self) -> list[list[int]]:
        """For each T2 bin, the coronal slices (indices along y) that were taken at another depth."""
        rows = self.grid.shape[1]
        candidates = np.arange(round(0.28 * rows), round(0.72 * rows), 3)
        return [sorted(self._random(12, n).choice(candidates, _MISBINNED_SLICES, False).tolist()) for n in range(3)]

    @functools.cached_property
    def t2(self) -> list[Volume]:
        clean = [expose(self.torso, self.grid, [state], "t2") for state in self.t2_states]
        gain = _T2_GAIN * self._shading(self.grid, 0.2, 13)
        bins = []
        for n, slices in enumerate(self.misbinned):
            signal = clean[n].copy()
            for turn, row in enumerate(slices):
                signal[:, row] = clean[(n + 1 + turn % 2) % 3][:, row]
            image = receive(signal * gain, self.grid, 500 * _T2_GAIN * self.settings.noise, self._random(14, n))
            bins.append(replace(image, source=Source(f"phantom T2 bin {n + 1}")))
        return bins

    @functools.cached_property
    def _cine_gain(self) -> np.ndarray:
        return _CINE_GAIN * self._shading(self.cine_grid, 0.3, 15)

    def _cine_frame(self, frame: int) -> np.ndarray:
        signal = expose(self.torso, self.cine_grid, self.exposures[frame], "t1") * self._cine_gain
        return receive(signal, self.cine_grid, 1000 * _CINE_GAIN * self.settings.noise, self._random(16, frame)).array

    def _shading(self, grid: Grid, strength: float, stream: int) -> np.ndarray:
        """The hard study's scans share one coil field. Each of the plain study's has its own, of this strength."""
        if self.settings.hard:
            return room_shading(grid, self.settings.seed)
        return coil_shading(grid, strength, self._random(stream))

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *stream])
