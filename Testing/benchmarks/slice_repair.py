"""Mis-binned coronal slices in T2: how many are found, how many good ones are touched, and what the repair gains.

Volumes are the hard phantom and any real torsos given, which are moved by a smooth head-foot field.
"""

import argparse
import runpy
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import TR4DMRILib as tr
from TR4DMRILib.anatomy.outline import body_mask
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.scans.scanner import expose
from TR4DMRILib.phantom.scans.study import Study
from TR4DMRILib.registration.slice_repair import acquired_axis, repair_slices

NOISE = 0.03  # of the body's mean signal


def phantom_pair(seed, apart_mm):
    study = Study(tr.PhantomSettings(seed=seed, hard=True, frames=2))
    states = BreathState.held(6), BreathState.held(6 + apart_mm)
    return [tr.Volume(expose(study.torso, study.grid, [state], "t2"), study.grid) for state in states]


def real_pair(path, apart_mm):
    """Each is moved half of the way, so that both are interpolated alike. The wall and the apex stay."""
    image = axial_order(tr.read_volume(path))
    inner = blurred(image.with_array(~grown(~body_mask(image).array, 25 / image.grid.spacing)), 5).array
    share = inner * np.clip(np.linspace(2, 0, image.grid.shape[0]), 0, 1)[:, None, None]
    fields = (tr.Field(share[..., None] * (0, 0, mm), image.grid) for mm in (-apart_mm / 2, apart_mm / 2))
    return [tr.warp(image, field, cubic=True) for field in fields]


def thick(volume, count):
    depth, rows, width = volume.grid.shape
    grid = volume.grid.window((0, 0, 0), (depth, rows // count * count, width))
    array = volume.array[:, : grid.shape[1]].reshape(depth, -1, count, width).mean(axis=2)
    return tr.Volume(array, grid.with_spacing(grid.spacing * (1, count, 1)))


def trial(right, wrong, length, rng):
    """Slices found, planted and wrongly touched; the error left in those found; their VIC before and after."""
    body = right.array > right.array.mean()
    rows = np.flatnonzero(body.mean(axis=(0, 2)) > 0.1)
    margin = round(0.2 * len(rows))
    starts = np.arange(rows[0] + margin, rows[-1] - margin - length + 2, length + 3)
    planted = [start + n for start in rng.choice(starts, min(3, len(starts)), False) for n in range(length)]
    noise = rng.normal(0, NOISE * right.array[body].mean(), (2, *right.grid.shape)).astype(np.float32)
    spoiled = np.where(np.isin(np.arange(right.grid.shape[1]), planted)[:, None], wrong.array, right.array)
    spoiled = np.hypot(spoiled + noise[0], noise[1])
    repair = repair_slices(right.with_array(spoiled), 1)
    found = sorted(set(planted) & set(repair.repaired))
    before, after = (np.sum((each - right.array)[:, found] ** 2) for each in (spoiled, repair.volume.array))
    pairs = np.union1d(planted, np.subtract(planted, 1))
    curves = repair.before[pairs].mean(), repair.after[pairs].mean()
    return len(found), len(planted), len(repair.repaired) - len(found), before, after, *curves


def table(pairs, trials):
    print("| Volumes | Slice (mm) | Run | Found | Good slices touched | RMS error left | VIC before | VIC after |")
    for name, volumes in pairs.items():
        for count in (1, 2, 3) if volumes[0][0].grid.spacing[1] < 3 else (1,):
            for length in (1, 3) if count < 3 else (1, 2):
                rng = np.random.default_rng([count, length])
                cut = [[thick(each, count) for each in pair] for pair in volumes]
                rows = np.array([trial(*pair[:: (-1) ** n], length, rng) for pair in cut for n in range(trials)])
                found, planted, touched, before, after = rows[:, :5].sum(axis=0)
                print(
                    f"| {name} | {cut[0][0].grid.spacing[1]:.0f} | {length} | {found:.0f} of {planted:.0f} | "
                    f"{touched:.0f} | {np.sqrt(after / (before or np.nan)):.0%} | {rows[:, 5].mean():.3f} | "
                    f"{rows[:, 6].mean():.3f} |",
                    flush=True,
                )


def patient_rows(tool, anatomy, seed):
    """The simulated patient's tool keeps no record of the slices that it plants, so its draws of three are noted."""
    planted = []

    class Noting(np.random.Generator):
        def choice(self, *arguments, **options):
            drawn = super().choice(*arguments, **options)
            if np.shape(drawn) == (3,):
                planted.append(set(drawn.tolist()))
            return drawn

    with tempfile.TemporaryDirectory() as folder:
        with (
            mock.patch("sys.argv", [str(tool), str(anatomy), folder, "--frames=2", f"--seed={seed}"]),
            mock.patch("numpy.random.default_rng", lambda seed: Noting(np.random.PCG64(seed))),
        ):
            runpy.run_path(str(tool), run_name="__main__")
        for name, wrong in zip(("exhale", "mid", "inhale"), planted, strict=True):
            volume = tr.read_volume(Path(folder, f"t2_{name}.nii.gz"))
            repair = repair_slices(volume, acquired_axis(volume))
            found, pairs = wrong & set(repair.repaired), sorted(wrong | {n - 1 for n in wrong})
            cells = f"{len(found)} of 3 | {len(repair.repaired) - len(found)} |"
            curves = f"{repair.before[pairs].mean():.3f} | {repair.after[pairs].mean():.3f}"
            print(f"| Patient, {name} | 2 | 1 | {cells} | {curves} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("torsos", type=Path, nargs="*")
    parser.add_argument("--seeds", type=int, nargs="*", default=[2, 3], help="seeds 0 and 1 were used in development")
    parser.add_argument("--apart-mm", type=float, default=5, help="between the two depths, at the diaphragm")
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--patient", type=Path, nargs=2, metavar=("TOOL", "ANATOMY"), help="also its planted slices")
    arguments = parser.parse_args()
    pairs = {
        "Hard phantom": [phantom_pair(seed, arguments.apart_mm) for seed in arguments.seeds],
        "Real torsos": [real_pair(path, arguments.apart_mm) for path in arguments.torsos],
    }
    with single_threaded_blas():
        table({name: volumes for name, volumes in pairs.items() if volumes}, arguments.trials)
        if arguments.patient:
            patient_rows(*arguments.patient, arguments.seeds[0] if arguments.seeds else 0)


if __name__ == "__main__":
    main()
