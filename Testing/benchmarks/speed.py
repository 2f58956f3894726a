"""Time and memory of the main job at clinical size, beside the baseline. Run it on an idle machine."""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import psutil

from Testing.benchmarks.peers import Baseline
from Testing.benchmarks.studies import add_scratch, study_on_disk
from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.core.volume import Series
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.write import write_series
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.live import LiveTracker
from TR4DMRILib.methods.reconstruct.workflow import ReconstructSettings, plan
from TR4DMRILib.phantom.settings import PhantomSettings


def whole_process(folder, out, *flags, cine="fb.nii.gz", cores=None, **environment):
    """Seconds, peak gigabytes and bytes written of ``tr4dmri reconstruct`` with T2, as a process of its own."""
    inputs = ["--bh", folder / "bh.nii.gz", "--fb", folder / cine, "--t2", *sorted(folder.glob("t2_*.nii.gz"))]
    command = [sys.executable, "-m", "TR4DMRILib", "reconstruct", *inputs, "--out", out, "--progress", "none", *flags]
    shutil.rmtree(out, ignore_errors=True)
    start, peak = time.perf_counter(), 0
    with psutil.Popen(command, env=os.environ | environment, stdout=subprocess.DEVNULL) as process:
        if cores:
            process.cpu_affinity(process.cpu_affinity()[:cores])
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    seconds = time.perf_counter() - start
    written = sum(path.stat().st_size for path in out.iterdir())
    shutil.rmtree(out)
    return seconds, peak / 1e9, written


def compiling(cache):
    """Seconds for a run that uses every kernel of the main job, on images so small that little else takes time."""
    script = (
        "import tempfile, TR4DMRILib as tr; from Testing.registration import barrel;"
        "bh, cine = barrel.study([0, 15], sharp_mm=8); folder = tempfile.TemporaryDirectory();"
        "tr.reconstruct(bh, cine, bh, out=folder.name)"
    )
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, check=True)
    return time.perf_counter() - start


def bare_files(folder, out, size):
    """Seconds to read the inputs once and to write as many bytes as the result has."""
    start = time.perf_counter()
    for path in folder.glob("[bft]*.nii.gz"):
        sum(frame.array.size for frame in read_series(path))
    block = bytes(2**24)
    with out.open("wb") as file:
        for _ in range(size // len(block)):
            file.write(block)
    seconds = time.perf_counter() - start
    out.unlink()
    return seconds


def each_frame(study, cine):
    """Seconds to set up, and then for each T1 frame with its warp."""
    settings = ReconstructSettings()
    with single_threaded_blas():
        start = time.perf_counter()
        frames = plan(Inputs(study.bh, cine, (), None, None, settings), settings).frames
        ready = time.perf_counter()
        count = sum(1 for _ in frames)
    return ready - start, (time.perf_counter() - ready) / count


def live(study, cine, warm):
    """The median and 95th percentile of the latency, and the tumours' mean error."""
    targets = dict(zip("abc", study.torso.tumour_centres(study.bh_state), strict=True))
    tracker = LiveTracker(study.bh, targets=targets, warm_up=cine.select(range(warm)) if warm else None)
    seconds, errors = [], []
    for n in range(warm, len(cine)):
        start = time.perf_counter()
        positions = list(tracker.update(cine[n]).positions.values())
        seconds.append(time.perf_counter() - start)
        errors.append(np.linalg.norm(positions - study.torso.tumour_centres(study.states[n]), axis=1))
    return *np.percentile(seconds, (50, 95)), np.mean(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument(
        "--long", action="store_true", help="also 800 frames (the 80, ten times), which takes 37 GB of disk"
    )
    add_scratch(parser)
    arguments = parser.parse_args()
    study, folder = study_on_disk(arguments.scratch, PhantomSettings(seed=arguments.seed))
    cine = Series.from_arrays([frame.array for frame in study.cine], study.cine_grid, study.cine.times_s)
    out = arguments.scratch / "result"

    peer, start = Baseline(study.bh, cine), time.perf_counter()
    for n in range(5):
        peer(cine[n])
    baseline = (time.perf_counter() - start) / 5
    print(f"baseline: {baseline:.2f} s a frame")
    each_frame(study, cine.select(range(2)))  # compiles, if nothing has yet
    setup, frame = each_frame(study, cine)
    shared = frame + setup / len(cine)
    print(f"a T1 frame with its warp: {frame:.3f} s, {baseline / frame:.1f} times the baseline's speed")
    print(f"with a share of the {setup:.1f} s of setting up: {shared:.3f} s, {baseline / shared:.1f} times")
    for warm in (16, 0):
        median, slow, error = live(study, cine, warm)
        print(f"live after {warm} frames of warm-up: median {median:.3f} s, 95th percentile {slow:.3f} s", end="")
        print(f" (1/{baseline / slow:.1f} of the baseline), error {error:.2f} mm", flush=True)

    seconds, memory, size = whole_process(folder, out)
    print(f"whole process: {seconds:.1f} s, {baseline * len(cine) / seconds:.1f} times the baseline; {memory:.2f} GB")
    print(f"bare reading, and writing {size / 1e9:.1f} GB: {bare_files(folder, out, size):.1f} s")
    print(f"on one core: {whole_process(folder, out, cores=1)[0]:.1f} s")
    print(f"cubic: {whole_process(folder, out, '--interpolation', 'cubic')[0]:.1f} s", flush=True)
    cache = arguments.scratch / "empty-cache"
    shutil.rmtree(cache, ignore_errors=True)
    print(f"compiling: {compiling(cache) - compiling(cache):.1f} s", flush=True)
    if arguments.long:
        if not (folder / "long.nii.gz").exists():
            times = tuple(0.5 * n for n in range(800))
            write_series(
                folder / "long.nii.gz", replace(cine, load=lambda n: cine.load(n % 80), count=800, times_s=times)
            )
        long_seconds, long_memory, _ = whole_process(folder, out, cine="long.nii.gz")
        print(f"800 frames: {long_seconds:.0f} s ({long_seconds / seconds:.1f} times),", end=" ")
        print(f"{long_memory:.2f} GB ({long_memory / memory:.2f} times)")


if __name__ == "__main__":
    main()
