"""Memory and time to add a clinical result (80 frames of T1, T2, cine and motion) to a Slicer scene, and to step it.

The result is written first, by a process of its own; it holds noise, since only its size matters. Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import slicer

from Testing.scene.samples import NoSettings
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.writer import ResultWriter
from TR4DMRILib.scene import TR4DMRILogic
from TR4DMRILib.scene.review.overlays import OVERLAYS

STEPS = 10


def write_result(folder, frames):
    random = np.random.default_rng(0)
    grid, cine_grid = Grid.centred((180, 140, 200), 2.0), Grid.centred((72, 56, 80), 5.0)
    sharp, cine = (Volume(random.random(each.shape, np.float32), each) for each in (grid, cine_grid))
    frame = Frame({"t1": sharp, "t2": sharp}, Field(random.random((*cine_grid.shape, 3), np.float32), cine_grid), cine)
    times = tuple(0.5 * number for number in range(frames))
    with ResultWriter(folder) as writer:
        writer.begin(Reconstruction("reconstruct", NoSettings(), sharp, times, (), {}))
        for time_s in times:
            writer.add(frame, FrameRecord(time_s, "pass", (), {"vic": 0.9}))
        writer.commit()


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=80)
    frames = parser.parse_args().frames
    with tempfile.TemporaryDirectory() as parent:
        folder = Path(parent, "result")
        writer = multiprocessing.get_context("spawn").Process(target=write_result, args=(folder, frames))
        writer.start()
        writer.join()
        size = sum(path.stat().st_size for path in folder.iterdir())
        logic = TR4DMRILogic(slicer.vtkMRMLScene())
        before = psutil.Process().memory_info().rss
        job, moments = logic.open_result.start(folder), [time.perf_counter()]
        while not job.done:
            job.poll()
            moments.append(time.perf_counter())
        nodes = job.wait()
    extra = peak_bytes() - before
    print(f"Result: {frames} frames, {size / 1e9:.2f} GB")
    print(f"Extra memory at the peak: {extra / 1e9:.2f} GB, {extra / size:.2f} times the result (target: under 1.3)")
    print(f"Loading: {moments[-1] - moments[0]:.1f} s; the window waits {np.diff(moments).max():.2f} s at most")
    print("Stepping to the next frame, with the result's folder deleted:")
    for overlay in OVERLAYS:
        logic.show(nodes, overlay=overlay)
        start = time.perf_counter()
        for step in range(STEPS):
            logic.go_to_frame(nodes, (step + 1) % frames)
        print(f"  {overlay:13} {(time.perf_counter() - start) / STEPS * 1000:.0f} ms")
    print(f"Extra memory at the peak, overlays included: {(peak_bytes() - before) / size:.2f} times the result")


if __name__ == "__main__":
    main()
