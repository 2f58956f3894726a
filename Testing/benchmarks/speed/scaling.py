"""Processor time and peak memory of every command that reads frames, for N frames and for ten times as many.

It is the part ``scaling`` of the speed benchmark. Run by itself, it takes a size, an N and a choice of commands:

    python -m Testing.benchmarks.speed.scaling --size clinical --frames 120 --commands reconstruct

The long scan is the short one played forwards and back, so both hold the same motion. Each figure is that of a whole
process, with its report. Signals that drive a model have more frames, as they do in use, so work that grows faster than
the frames shows there first. `phases` takes at most 40 phases, and `slices` is made for 10 to 30 dynamics. `radial` and
`rcaspr` read k-space, and `batch` only starts these commands.
"""

import argparse
import functools
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.process_cost import cost_of
from Testing.benchmarks.studies import add_scratch, study_on_disk
from Testing.io import scanner_files as scanner
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.plan import write_plan
from TR4DMRILib.phantom.scans.linac import PLANES, LinacStudy
from TR4DMRILib.phantom.scans.slices import SliceStudy
from TR4DMRILib.phantom.settings import SIZES

FRAMES, FEW = 16, 4
IMAGES_PER_FRAME, SAMPLES_PER_FRAME = 4, 10
"""The 2D cine and the trace have so many times the frames of the 3D cine."""
LIBRARY = Path(tr.__file__).parent
SHARP = "--bh ../bh.nii.gz --t2 ../t2_1.nii.gz ../t2_2.nii.gz ../t2_3.nii.gz"
CONTOURS = "--mask ../plan/structures.seg.nrrd"
GUIDE = "guide ../short/result --no-targets --no-organs"
COMMANDS = {
    "inspect": ((), "inspect fb.nii"),
    "inspect-dicom": ((), "inspect dicom"),
    "convert": ((), "convert fb.nii out/cine.seq.nrrd"),
    "convert-gzip": ((), "convert fb.nii.gz out/cine.seq.nrrd"),
    "convert-dicom": ((), "convert dicom out/cine.seq.nrrd"),
    "reconstruct-full": ((), f"reconstruct {SHARP} --fb fb.nii --out out"),
    "reconstruct-dicom": ((), f"reconstruct {SHARP} --fb dicom --compact --out out"),
    "reconstruct": ((), f"reconstruct {SHARP} --fb fb.nii --compact --out result --overwrite"),
    "reconstruct-checks": ((), f"reconstruct {SHARP} --fb fb.nii --second-opinion --inverse-check --compact --out out"),
    "expand": (("reconstruct",), "expand result --out out"),
    "track": (("reconstruct",), f"track result {CONTOURS} --structure GTV_plan"),
    "track-organ": (("track",), f"track result {CONTOURS} --organ Liver"),
    "margins": (("track-organ",), "margins result"),
    "dose": (("track-organ",), "dose result --dose ../plan/dose.nrrd"),
    "compare": (("track",), "compare result result --out out"),
    "report": (("track",), "report result"),
    "verify": (("track",), "verify result"),
    "export-nifti": (("track",), "export result --format nifti --out out"),
    "export-dicom": (("track",), "export result --format dicom --out out"),
    "export-planning": (("track",), "export result --format dicom --planning --out out"),
    "export-phases": (("track",), "export result --format dicom --phases 2 --out out"),
    "guide-cine": (("reconstruct",), f"{GUIDE} --cine sagittal.nii --cine coronal.nii --out out"),
    "guide-trace": (("reconstruct",), f"{GUIDE} --trace belt.csv --frame-interval 0.5 --out driven --overwrite"),
    "track-driven": (("guide-trace",), f"track driven {CONTOURS} --structure GTV_plan"),
    "margins-driven": (("track-driven",), "margins driven"),
    "phases": ((), "phases phases.nii --compact --out out"),
    "slices": ((), f"slices --stack stack-0.nii --stack stack-1.nii --bins {FEW} --voxel-mm VOXEL --compact --out out"),
}
"""What must have run before each, and its words. They run in this order, in the folder of a scan."""


def repeated(series, times):
    """A series in memory, played forwards and back so many times."""
    arrays, count = [frame.array for frame in series], times * len(series)
    arrays += arrays[::-1]
    times_s = series.times_s[0] + (series.times_s[1] - series.times_s[0]) * np.arange(count)
    return replace(series, load=lambda n: arrays[n % len(arrays)], count=count, times_s=tuple(times_s.round(6)))


def write_dicom(folder, cine):
    """One file for each slice."""
    for number, frame in enumerate(cine):
        stored, clock = np.rint(frame.array[None]).astype(np.uint16), scanner.by_acquisition_time(number, 0)
        scanner.save(folder, scanner.classic(stored, cine.grid, first_serial=1 + number * len(frame.array), **clock,
                                             timing=lambda *_: {}))  # fmt: skip


def write_scans(folder, study):
    """The folders ``short`` and ``long``, and the plan that they share."""
    settings = study.settings
    linac, stacks = LinacStudy(replace(settings, frames=IMAGES_PER_FRAME * settings.frames)), SliceStudy(settings, FEW)
    series = {"fb.nii": study.cine, "fb.nii.gz": study.cine}
    series |= {f"{name}.nii": linac.plane(n) for n, name in enumerate(PLANES)}
    series |= {f"stack-{n}.nii": stacks.stack(name) for n, name in enumerate(stacks.orientations)}
    series = {file: replace(each, load=functools.cache(each.load)) for file, each in series.items()}
    held = functools.cache(lambda depth: study.breath_hold(BreathState.held(depth)).array)
    depths = (settings.amplitude * np.sin(np.linspace(0, np.pi, 10 * FEW, endpoint=False)) ** 2).round(1)
    for name, times in (("short", 1), ("long", 10)):
        shutil.rmtree(scan := folder / name, ignore_errors=True)
        scan.mkdir()
        for file, each in series.items():
            tr.write_series(scan / file, repeated(each, times))
        write_dicom(scan / "dicom", repeated(study.cine, times))
        times_s = 0.5 * np.arange(0, times * SAMPLES_PER_FRAME * settings.frames, 0.2)
        belt = np.column_stack([times_s, (5 + np.sin(times_s / 7)) * np.sin(np.pi * times_s / 4.1) ** 2])
        np.savetxt(scan / "belt.csv", belt, "%.3f", ",", header="time_s,anterior_mm", comments="")
        phases = [held(depth) for depth in depths[:: 10 // times]]
        tr.write_series(scan / "phases.nii", tr.Series.from_arrays(phases, study.grid))
    write_plan(folder / "plan", study)


def frames_of(name, count):
    """The frames, phases or dynamics of a command's short scan."""
    if name == "guide-trace" or name.endswith("driven"):
        return SAMPLES_PER_FRAME * count
    return {"guide-cine": IMAGES_PER_FRAME * count, "phases": FEW, "slices": FEW}.get(name, count)


def with_needs(names):
    """In the order of `COMMANDS`."""
    wanted = set(names)
    for name, (needs, _) in reversed(COMMANDS.items()):
        wanted |= set(needs if name in wanted else ())
    return [name for name in COMMANDS if name in wanted]


def measured(words, scan, bytecode):
    """An installation keeps its bytecode and its kernels, so a run that had to compile any is made again."""

    def compiled():
        kernels = Path(os.environ.get("NUMBA_CACHE_DIR", LIBRARY)).rglob("*.nbc")
        return {(path, path.stat().st_mtime_ns) for path in (*kernels, *bytecode.rglob("*.pyc"))}

    shutil.rmtree(scan / "out", ignore_errors=True)
    (scan / "out").mkdir()
    command = [sys.executable, "-m", "TR4DMRILib", *words.split(), "--progress", "none"]
    places = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(bytecode), "PYTHONPATH": str(LIBRARY.parent)}
    before = compiled()
    try:
        cost = cost_of(command, cwd=scan, env=os.environ | places, capture_output=True)
    except subprocess.CalledProcessError as error:
        sys.exit(f"{words}: {error.stderr.decode()}")
    finally:
        shutil.rmtree(scan / "out")
    return cost if compiled() == before else measured(words, scan, bytecode)


def scaling(scratch, size="small", count=FRAMES, commands=COMMANDS):
    """Prints a table. At the small size a frame's image takes 2.5 MB, its motion 0.9 and its cine 0.3."""
    study, folder = study_on_disk(scratch / f"scaling-{size}", tr.PhantomSettings(size=size, frames=count))
    if not (folder / "plan").exists():
        write_scans(folder, study)
    print("| Command | N | Processor s, N | 10 N | Ratio | Peak MB, N | 10 N | Ratio | kB for each further frame |")
    print("|---" * 9 + "|")
    for name in with_needs(commands):
        words, frames = COMMANDS[name][1].replace("VOXEL", f"{SIZES[size][0]:g}"), frames_of(name, count)
        few, many = (measured(words, folder / scan, scratch / "bytecode") for scan in ("short", "long"))
        seconds = f"{few.processor_s:.1f} | {many.processor_s:.1f} | {many.processor_s / few.processor_s:.1f}"
        memory = f"{1e3 * few.peak_gb:.0f} | {1e3 * many.peak_gb:.0f} | {many.peak_gb / few.peak_gb:.2f}"
        further = 1e6 * (many.peak_gb - few.peak_gb) / (9 * frames)
        print(f"| {name} | {frames} | {seconds} | {memory} | {further:z.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", choices=SIZES, default="small")
    parser.add_argument("--frames", type=int, default=FRAMES, help="N, at least 16, so that the scan holds a breath")
    parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=COMMANDS, help="run with what they need")
    add_scratch(parser)
    arguments = parser.parse_args()
    scaling(arguments.scratch.resolve(), arguments.size, arguments.frames, arguments.commands)


if __name__ == "__main__":
    main()
