"""All four methods on one phantom patient and one breathing trace: what each costs and what it finds.

A tumour's error is that of its time-weighted mean position, against the truth over the method's own scan. Coverage is
judged on five minutes of breathing that none of the scans saw, as in a treatment.
"""

import argparse
import json
import shutil
import time

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.studies import add_scratch
from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.torso import Torso

TREATMENT_S = np.arange(1200.0, 1500.0)


def cine(folder, out):
    """Each of these gives the result and its contrast."""
    return tr.reconstruct(folder / "bh.nii.gz", folder / "fb.nii.gz", sorted(folder.glob("t2_*")), out=out), "t1"


def slices(folder, out):
    voxel_mm = min(tr.read_series(folder / "axial.nii").grid.spacing) / 1.5
    return tr.slices([folder / "sagittal.nii", folder / "axial.nii"], out=out, voxel_mm=voxel_mm), "t2"


def radial(folder, out):
    return tr.radial(folder / "raw.h5", out=out), "t1"


def rcaspr(folder, out):
    return tr.rcaspr(folder / "raw.h5", out=out), "t2"


def scan_seconds(folder, result):
    if (folder / "raw.h5").exists():
        return np.ptp(open_raw(folder / "raw.h5").image.times_s)
    times = json.loads((folder / "truth.json").read_text(encoding="utf-8")).get("slice_times_s")
    return max(np.max(stack) for stack in times.values()) if times else result.times_s[-1] + result.times_s[1]


def judged(result, contrast, torso, scanned, treated):
    """Means over the tumours: the error, the share of the tumour in the ITV, and of the time with 95% of it there."""
    cube = tr.Grid.centred((15, 15, 15), 2 / 15).points().reshape(-1, 3)
    ball, rows = cube[np.linalg.norm(cube, axis=1) < 1], []
    for n, tumour in enumerate(torso.tumours):
        seed = scanned[:, n].mean(axis=0) if result.method == "slices" else torso.tumour_centres(BreathState())[n]
        target = tr.track(result, seed=seed, name=f"GTV{n}")
        inside = (sample(target.itv, treated[:, n, None] + tumour.radius_mm(contrast) * ball) > 0.5).mean(axis=1)
        mean = np.average(target.path_mm, axis=0, weights=time_shares(result))
        volume = target.itv.array.sum() * target.itv.grid.voxel_ml
        rows.append((np.linalg.norm(mean - scanned[:, n].mean(axis=0)), inside.mean(), np.mean(inside >= 0.95), volume))
    return np.mean(rows, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=("clinical", "small"), default="clinical")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--simulate-only", action="store_true")
    add_scratch(parser)
    arguments = parser.parse_args()
    settings = tr.PhantomSettings(size=arguments.size, seed=arguments.seed)
    torso, breathing = Torso(settings.seed), settings.breathing(TREATMENT_S[-1])

    def centres(times):
        return np.array([torso.tumour_centres(breathing.state(moment)) for moment in times])

    treated = centres(TREATMENT_S)
    print("| Method | Free breathing | Voxel | Images | Tumour error | In ITV | Time covered | ITV | Compute |")
    for method in (cine, slices, radial, rcaspr):
        folder = arguments.scratch / f"{method.__name__}-{settings.size}-{settings.seed}"
        if not folder.exists():
            tr.write_phantom(folder, settings, acquisition=method.__name__)
        if arguments.simulate_only:
            continue
        out, start = arguments.scratch / "result", time.perf_counter()
        shutil.rmtree(out, ignore_errors=True)
        result, contrast = method(folder, out)
        seconds, scan = time.perf_counter() - start, scan_seconds(folder, result)
        error, inside, covered, volume = judged(result, contrast, torso, centres(np.arange(0, scan, 0.25)), treated)
        voxel = " x ".join(f"{size:.2g}" for size in sorted(result.reference.grid.spacing))
        print(f"| {result.method} | {scan:.0f} s | {voxel} mm | {len(result.frames)} | {error:.2f} mm |", end=" ")
        print(f"{inside:.1%} | {covered:.0%} | {volume:.0f} ml | {seconds:.0f} s |", flush=True)
        shutil.rmtree(out)


if __name__ == "__main__":
    main()
