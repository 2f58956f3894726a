"""The slices method on real anatomy and motion: stacks cut from the ten phases of a lung 4D CT, in random order."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Series
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.io.read import read_series
from TR4DMRILib.methods.slices.workflow import slices

PHASES = Path(__file__).resolve().parents[4] / "shared" / "data" / "real-motion" / "lung-ct" / "truth.nii.gz"
THICKNESS = 3  # voxels


def cut(frames, axis, dynamics, random):
    grid, order = frames[0].grid, [axis, *(other for other in range(3) if other != axis)]
    count = grid.shape[axis] // THICKNESS
    thin = np.array([frame.array.transpose(order)[: count * THICKNESS] for frame in frames])
    thick = thin.reshape(len(frames), count, THICKNESS, *thin.shape[2:]).mean(axis=2)
    images = thick[random.integers(len(frames), size=(dynamics, count)), np.arange(count)]
    images += random.normal(0, 0.02 * np.percentile(thick, 99), images.shape).astype(np.float32)
    centre = grid.centre - grid.steps[axis] * (grid.shape[axis] % THICKNESS) / 2
    spacing = grid.spacing[order] * (THICKNESS, 1, 1)
    return Series.from_arrays(images, Grid.centred(images.shape[1:], spacing, centre, grid.axes[order]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("phases", nargs="?", type=Path, default=PHASES)
    frames = [axial_order(frame) for frame in read_series(parser.parse_args().phases)]
    random, grid, inner = np.random.default_rng(0), frames[0].grid, (slice(5, -5),) * 3
    stacks = [cut(frames, axis, 20, random) for axis in (2, 0)]
    truth = np.array([frame.array[inner] for frame in frames])
    plain = np.mean([resample(dynamic, grid).array[inner] for stack in stacks for dynamic in stack], axis=0)
    with tempfile.TemporaryDirectory() as folder:
        result = slices(stacks, out=Path(folder) / "result", voxel_mm=2)
        print(*result.record["warnings"], sep="\n")
        for number, (phase, record) in enumerate(zip(result.series("phases"), result.frames, strict=True)):
            errors = np.abs(truth - resample(phase, grid, cubic=True).array[inner]).mean(axis=(1, 2, 3))
            like = errors.argmin()
            left = errors[like] / np.abs(truth[like] - plain).mean()
            print(
                f"phase {number} is like real phase {like}: {left:.2f} of the plain average's error; {record.verdict}"
            )
