"""All four methods on one patient of the hard phantom and one breathing trace: what each costs and what it finds.

A tumour's error is that of its time-weighted mean position, against the truth over the method's own scan. Coverage is
judged on five minutes of breathing that none of the scans saw, as in a treatment.
"""

import argparse
import collections
import json
import time

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.studies import add_scratch
from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.hard.physique import TUMOUR_NAMES
from TR4DMRILib.phantom.patients import patient

TREATMENT_S = np.arange(1200.0, 1500.0)


def cine(folder, out):
    tr.reconstruct(folder / "bh.nii.gz", folder / "fb.nii.gz", sorted(folder.glob("t2_*")), out=out)


def slices(folder, out):
    voxel_mm = min(tr.read_series(folder / "axial.nii").grid.spacing) / 1.5
    tr.slices([folder / "sagittal.nii", folder / "axial.nii"], out=out, voxel_mm=voxel_mm)


def radial(folder, out):
    tr.radial(folder / "raw.h5", out=out)


def rcaspr(folder, out):
    tr.rcaspr(folder / "raw.h5", out=out)


CONTRASTS = {cine: "t1", slices: "t2", radial: "t1", rcaspr: "t2"}


def scan_seconds(folder, result):
    if (folder / "raw.h5").exists():
        return np.ptp(open_raw(folder / "raw.h5").image.times_s)
    times = json.loads((folder / "truth.json").read_text(encoding="utf-8")).get("slice_times_s")
    return max(np.max(stack) for stack in times.values()) if times else result.times_s[-1] + result.times_s[1]


def judged(result, contrast, torso, n, scanned, treated):
    """Tumour ``n``, grown from one click at its centre, as a row of the table."""
    cube = tr.Grid.centred((15, 15, 15), 2 / 15).points().reshape(-1, 3)
    ball = torso.tumours[n].radius_mm(contrast) * cube[np.linalg.norm(cube, axis=1) < 1]
    seed = scanned[:, n].mean(axis=0) if result.method == "slices" else torso.tumour_centres(BreathState())[n]
    try:
        target = tr.track(result, seed=seed, name=TUMOUR_NAMES[n])
    except tr.InputError as refusal:
        return f"refused: {refusal.cause}"
    inside = (sample(target.itv, treated[:, n, None] + ball) > 0.5).mean(axis=1)
    shares = time_shares(result)
    mean = np.average(target.path_mm, axis=0, weights=shares)
    spread = np.sqrt(np.average(np.sum((target.path_mm - mean) ** 2, axis=1), weights=shares))
    error, true_spread = np.linalg.norm(mean - scanned[:, n].mean(axis=0)), np.linalg.norm(scanned[:, n].std(axis=0))
    size = np.average(target.volumes_ml, weights=shares) / (4 / 3 * np.pi * torso.tumours[n].radius_mm(contrast) ** 3)
    cells = f"{1000 * size:.2f} | {error:.1f} | {spread:.1f} of {true_spread:.1f} | {inside.mean():.0%}"
    return f"{cells} | {np.mean(inside >= 0.95):.0%} | {target.verdict}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=("clinical", "small"), default="clinical")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=[method.__name__ for method in CONTRASTS])
    parser.add_argument("--simulate-only", action="store_true")
    add_scratch(parser)
    arguments = parser.parse_args()
    settings = tr.PhantomSettings(size=arguments.size, seed=arguments.seed, hard=True)
    torso, breathing = patient(settings), settings.breathing(TREATMENT_S[-1])

    def centres(times):
        return np.array([torso.tumour_centres(breathing.state(moment)) for moment in times])

    for method, contrast in CONTRASTS.items():
        if method.__name__ not in (arguments.only or [method.__name__]):
            continue
        folder = arguments.scratch / f"hard-{method.__name__}-{settings.size}-{settings.seed}"
        if not folder.exists():
            tr.write_phantom(folder, settings, acquisition=method.__name__)
        if arguments.simulate_only:
            continue
        out = folder.with_name(f"{folder.name}-result")
        if not out.exists():
            start = time.process_time()
            method(folder, out)
            print(f"{time.process_time() - start:.0f} s of processor time")
        result = tr.Result(out)
        scan = scan_seconds(folder, result)
        voxel = " x ".join(f"{size:.2g}" for size in sorted(result.reference.grid.spacing))
        verdicts = dict(collections.Counter(frame.verdict for frame in result.frames))
        print(f"{result.method}: a scan of {scan:.0f} s, {voxel} mm, images {verdicts}")
        print("| Tumour | GTV over the truth | Error | RMS motion | In ITV | Time covered | Verdict |")
        scanned, treated = centres(np.arange(0, scan, 0.25)), centres(TREATMENT_S)
        for n, name in enumerate(TUMOUR_NAMES):
            print(f"| {name} | {judged(result, contrast, torso, n, scanned, treated)} |", flush=True)


if __name__ == "__main__":
    main()
