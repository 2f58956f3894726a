"""Phantom scans with faults put in, reconstructed, and with each frame's true error."""

import dataclasses

import numpy as np

from Testing.benchmarks.quality.true_errors import dome_errors, tumour_errors
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.reconstruction import Frame
from TR4DMRILib.core.volume import Series
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.methods.reconstruct.steps import plan
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.scans.study import Study
from TR4DMRILib.phantom.settings import PhantomSettings
from TR4DMRILib.registration.demons.engine import DemonsEngine, DemonsSettings

CLEAN_FRAMES = 20
SCAN_FAULTS = ("ghost", "wrap", "cough", "body shift") * 2


@dataclasses.dataclass(frozen=True)
class Trial:
    """``error_mm`` is the largest error of the three tumours' centres and the two domes."""

    fault: str
    frame: Frame
    error_mm: float


class FaultyScan:
    """One patient's cine: clean frames, then one for each of `SCAN_FAULTS`. Depths and noise vary with the seed."""

    def __init__(self, seed):
        self._random = random = np.random.default_rng([seed, 132])
        amplitude = random.uniform(15, 35)
        self._settings = PhantomSettings(
            seed=seed,
            frames=CLEAN_FRAMES + len(SCAN_FAULTS),
            amplitude=amplitude,
            bh_depth=(0, 0.5, 1.2)[seed % 3] * amplitude,
            noise=random.uniform(0.01, 0.04),
        )
        self.faults = ("none",) * CLEAN_FRAMES + SCAN_FAULTS
        exposures = list(map(self._exposure, self.faults, Study(self._settings).exposures))
        self.study = Study(self._settings, exposures)
        images = [self._spoiled(fault, frame.array) for fault, frame in zip(self.faults, self.study.cine, strict=True)]
        self.cine = Series.from_arrays(images, self.study.cine_grid, self.study.cine.times_s)

    def runs(self):
        """Pairs of a reconstruction and its trials, which are judged together as the frames of one result."""
        study = self.study
        reconstruction = _planned(study.bh, self.cine)
        fields = []

        def main():
            for n, frame in enumerate(reconstruction.frames):
                fields.append((frame.motion, frame.cavity))
                yield self._trial(self.faults[n], n, frame)

        yield reconstruction, main()
        depths = [abs(state.diaphragm_mm - study.bh_state.diaphragm_mm) for state in study.states[:CLEAN_FRAMES]]
        far = np.argsort(depths)[CLEAN_FRAMES // 2 :].tolist()
        yield reconstruction, (self._stopped_short(n, *fields[n]) for n in far)
        yield reconstruction, (self._tumour_misplaced(n, *fields[n]) for n in range(9))
        yield (
            reconstruction,
            (self._demons(n, iterations) for n, iterations in zip(far[::-2], (2, 4, 7, 12, 20), strict=True)),
        )
        yield reconstruction, (self._demons(n, None) for n in (far[0], far[-1], int(np.argsort(depths)[4])))

        other = Study(dataclasses.replace(self._settings, seed=self._settings.seed + 100))
        stranger = _planned(other.bh, self.cine.select(range(6)))
        yield stranger, (self._trial("other anatomy", n, frame, other.torso) for n, frame in enumerate(stranger.frames))

    def _exposure(self, fault, states):
        if fault == "cough":  # a gasp and a blast, within one frame
            depths = states[0].diaphragm_mm + self._random.uniform(15, 40) * np.array([0.3, 1, 0.6, -0.3])
            return [BreathState.held(max(depth, -8)) for depth in self._random.permutation(depths)]
        if fault == "body shift":
            direction = self._random.normal(size=3) * (1, 0.3, 1)
            shift = tuple(direction / np.linalg.norm(direction) * self._random.uniform(5, 25))
            return [dataclasses.replace(state, shift_mm=shift) for state in states]
        return states

    def _spoiled(self, fault, image):
        axis = int(self._random.integers(1, 3))
        size = image.shape[axis]
        if fault == "ghost":
            share = self._random.uniform(0.1, 0.45)
            return (1 - share) * image + share * np.roll(image, size // int(self._random.integers(2, 5)), axis)
        if fault == "wrap":  # both ends fold in, as when parallel imaging fails to unfold them
            lines = np.moveaxis(image, axis, 0)
            folded, overlap = lines.copy(), int(size * self._random.uniform(0.25, 0.5))
            folded[:overlap] += lines[-overlap:]
            folded[-overlap:] += lines[:overlap]
            return np.moveaxis(folded, 0, axis)
        return image

    def _stopped_short(self, n, field, cavity):
        shortened = Field(field.vectors * self._random.uniform(0.5, 1), field.grid)
        return self._through("stopped early", n, shortened, cavity)

    def _tumour_misplaced(self, n, field, cavity):
        torso = self.study.torso
        distance = np.linalg.norm(field.grid.points() - torso.tumour_centres(self.study.states[n])[n % 3], axis=3)
        bump = np.exp(-0.5 * (np.maximum(distance - torso.tumours[n % 3].radius_mm(), 0) / 10) ** 2)
        push = self._random.normal(size=3)
        push *= self._random.uniform(1, 10) / np.linalg.norm(push)
        return self._through(
            "one tumour misplaced", n, Field(field.vectors + bump[..., None] * push, field.grid), cavity
        )

    def _demons(self, n, iterations):
        if iterations is None:
            return self._through("none, demons", n, DemonsEngine(self.study.bh).register(self.cine[n]), None)
        engine = DemonsEngine(self.study.bh, DemonsSettings(iterations=iterations))
        return self._through("stopped early", n, next(engine.levels(self.cine[n])), None)

    def _through(self, fault, n, field, cavity):
        return self._trial(fault, n, Frame({"t1": warp(self.study.bh, field)}, field, self.cine[n], cavity=cavity))

    def _trial(self, fault, n, frame, bh_torso=None):
        truth = frame.motion, self.study.torso, self.study.states[n], self.study.bh_state, bh_torso
        return Trial(fault, frame, float(max(*tumour_errors(*truth), *np.abs(dome_errors(*truth)))))


def _planned(bh, cine):
    settings = ReconstructSettings()
    return plan(Inputs(bh, cine, (), None, None, settings), settings)
