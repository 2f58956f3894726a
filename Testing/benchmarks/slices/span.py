"""The span from first to last phase, as a share of that between the true bins, for several shapes of breath.

Two torsos are scanned in 16 dynamics of 6 mm slices. Each is drawn once at every millimetre of depth, and a slice is
taken from the depth of its moment, so the chest does not lag here.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from Testing.registration import barrel
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.canvas import Label
from TR4DMRILib.phantom.patients import patient

DEEPEST_MM = 26
SHAPES = {
    "sine": lambda phase: np.sin(np.pi * phase) ** 2,
    "usual": lambda phase: np.sin(np.pi * phase) ** 4,
    "long exhale pause": lambda phase: np.sin(np.pi * np.minimum(phase / 0.55, 1)) ** 4,
    "inhale pause": lambda phase: 1 - np.sin(np.pi * phase) ** 4,
}
_LEFT, _BACK, _UP = np.eye(3)
GRIDS = (
    tr.Grid.centred((42, 110, 84), (6, 3, 3), axes=(_LEFT, -_UP, _BACK)),
    tr.Grid.centred((42, 84, 120), (6, 3, 3), (0, 0, 20), (_UP, _BACK, _LEFT)),
)


class Barrel:
    """The tests' second chest. Its points are the tumour and the top of the liver."""

    def image(self, grid, depth):
        return 500 * barrel.image(grid, depth)

    def points(self, depth):
        x, y, z = np.mgrid[-80:-39:10, -20:21:10, -25:-4:10].reshape(3, -1)
        return barrel.tumour_centre(depth)[None], np.column_stack([x, y, barrel.exhaled_z(x, y, z, -depth)])


class Phantom:
    def __init__(self, seed):
        self._torso = patient(tr.PhantomSettings(seed=seed))
        grid = tr.Grid.centred((36, 28, 36), 10)
        liver = grid.points()[self._torso.labels(grid, BreathState()).array == Label.LIVER]
        self._dome = liver[liver[:, 2] > liver[:, 2].max() - 25]

    def image(self, grid, depth):
        return self._torso.image(grid, BreathState.held(depth), "t2").array

    def points(self, depth):
        state = BreathState.held(depth)
        return self._torso.tumour_centres(state), self._torso.carry(self._dome, BreathState(), state)


def drawn(torso):
    """For each stack, (depth, slice, row, column). A slice is the mean of two planes."""
    halves = [grid.with_spacing(grid.spacing / (2, 1, 1)) for grid in GRIDS]
    planes = (np.array([torso.image(half, depth) for depth in range(DEEPEST_MM + 1)]) for half in halves)
    return [(each[:, ::2] + each[:, 1::2]) / 2 for each in planes]


def scanned(drawings, shape, seed, dynamics=16, amplitude_mm=18):
    """The stacks, and every image's true depth. Breaths vary in length and depth, and slices are interleaved."""
    rng = np.random.default_rng(seed)
    starts = np.cumsum([0, *rng.uniform(3.3, 4.9, 300)])
    sizes = amplitude_mm * rng.uniform(0.85, 1.15, len(starts))
    stacks, depths = [], []
    for number, (grid, drawing) in enumerate(zip(GRIDS, drawings, strict=True)):
        count = grid.shape[0]
        turn = np.argsort(np.r_[0:count:2, 1:count:2]) / count
        breath = np.interp(12.0 * (number * dynamics + np.arange(dynamics)[:, None] + turn), starts, range(len(starts)))
        depths.append(np.rint(2 + SHAPES[shape](breath % 1) * np.interp(breath, range(len(sizes)), sizes)).astype(int))
        images = drawing[depths[-1], np.arange(count)]
        noise = 15 * rng.standard_normal((2, *images.shape), np.float32)
        stacks.append(tr.Series.from_arrays(np.hypot(images + noise[0], noise[1]), grid))
    return stacks, np.array(depths)


def spans(torso, depths, first, last, bins=8):
    """At the tumours and at the liver's dome: the head-foot span of two fields over that of the true outer bins."""
    low, *_, high = (each.mean() for each in np.array_split(np.sort(depths, axis=None), bins))
    return [
        (to_frame(last, middle) - to_frame(first, middle))[:, 2].mean() / (inhaled - exhaled)[:, 2].mean()
        for exhaled, middle, inhaled in zip(*map(torso.points, (low, depths.mean(), high)), strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=5, help="seeds 0 to 4 were used in development")
    seed = parser.parse_args().seed
    print("| Torso | Breath | Tumours | Dome | Phases that pass |")
    for torso in (Barrel(), Phantom(seed)):
        drawings = drawn(torso)
        for shape in SHAPES:
            stacks, depths = scanned(drawings, shape, seed)
            with tempfile.TemporaryDirectory() as folder:
                result = tr.slices(stacks, out=Path(folder) / "result", voxel_mm=3, iterations=2)
                tumour, dome = spans(torso, depths, result.motion(0), result.motion(7))
                passed = sum(frame.verdict == "pass" for frame in result.frames)
            print(f"| {type(torso).__name__} | {shape} | {tumour:.0%} | {dome:.0%} | {passed} |", flush=True)


if __name__ == "__main__":
    main()
