"""What guide costs: the whole command beside the cine's own length, and a live image beside a live 3D frame.

With --long, it measures the memory and disk of ten minutes at 5 Hz instead, which takes several minutes.
"""

import argparse
import shutil
import subprocess
import sys
import time

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.guide.cases import Treatment
from Testing.benchmarks.process_cost import cost_of
from Testing.benchmarks.studies import add_scratch

PLANES, INTERVAL_S, LONG_IMAGES = ("sagittal", "coronal"), 0.2, 3000


def command(name, model, files, images, out):
    words = ["guide", model, *(f"--cine={file}" for file in files), f"--out={out}", "--overwrite", "--progress=none"]
    cost = cost_of([sys.executable, "-m", "TR4DMRILib", *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    written = sum(path.stat().st_size for path in out.rglob("*")) / 1e9
    print(
        f"{name}: {cost.seconds:.1f} s for {images * INTERVAL_S:.0f} s of cine, {cost.processor_s:.1f} s of processor, "
        f"{cost.peak_gb:.2f} GB of memory, {written:.2f} GB written",
        flush=True,
    )


def latencies(tracker, images):
    """The median and the 95th percentile, in milliseconds."""
    seconds = []
    for image in images:
        start = time.perf_counter()
        tracker.update(image)
        seconds.append(time.perf_counter() - start)
    return 1000 * np.percentile(seconds, (50, 95))


def live(model, planes, targets, study):
    cine = tr.read_series(study / "fb.nii.gz")
    frames = list(cine)
    whole = latencies(tr.LiveTracker(study / "bh.nii.gz", targets=targets, warm_up=cine), (frames[::-1] + frames) * 2)
    tracker = tr.LiveTracker(model, targets=targets, warm_up=[plane.select(range(20)) for plane in planes])
    one = latencies(tracker, [planes[n % 2][n // 2] for n in range(40, 120)])
    print(
        "Live, median and 95th percentile: a 3D frame {:.0f} and {:.0f} ms, a 2D image {:.0f} and {:.0f} ms".format(
            *whole, *one
        )
    )
    print(f"At the 95th percentile an image takes {one[1] / whole[1]:.2f} of a frame's time")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true")
    add_scratch(parser)
    arguments, case = parser.parse_args(), Treatment(0)
    scratch, out = arguments.scratch, arguments.scratch / "guided-speed"
    model, folder = case.model(scratch), case.cine(scratch)
    files = [folder / f"{name}.nii.gz" for name in PLANES]
    planes = [tr.read_series(file) for file in files]
    if arguments.long:
        files = [scratch / f"long-{name}.nii" for name in PLANES]
        for file, plane in zip(files, planes, strict=True):
            images = [image.array for image in plane]
            there_and_back = ((images + images[::-1]) * LONG_IMAGES)[: LONG_IMAGES // 2]
            times = plane.times_s[0] + 2 * INTERVAL_S * np.arange(LONG_IMAGES // 2)
            tr.write_series(file, tr.Series.from_arrays(there_and_back, plane.grid, times))
        return command("Ten minutes", model.folder, files, LONG_IMAGES, out)
    with np.load(folder / "truth/points.npz") as truth:
        targets = {str(n): point for n, point in enumerate(truth["held_tumours"])}
    tracked = shutil.copytree(model.folder, scratch / "model-with-target", dirs_exist_ok=True)
    tr.track(tracked, seed=list(targets.values())[-1])
    for name, source in (("First run", model.folder), ("The command", model.folder), ("With a target", tracked)):
        command(name, source, files, 120, out)
    return live(model, planes, targets, scratch / "patient-0")


if __name__ == "__main__":
    main()
