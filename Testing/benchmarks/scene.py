"""Memory and time to add a clinical result (80 frames of T1, T2, cine and motion) to a Slicer scene, and to step it.

With ``--compact`` it is a compact result of 1,200 frames, played on demand.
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

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import MethodSettings
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import Composed, Deformer
from TR4DMRILib.io.result.writer import ResultWriter
from TR4DMRILib.scene import TR4DMRILogic
from TR4DMRILib.scene.review.overlays import OVERLAYS

STEPS = 10


def write_result(folder, frames, compact):
    random = np.random.default_rng(0)
    grid, cine_grid = Grid.centred((180, 140, 200), 2.0), Grid.centred((72, 56, 80), 5.0)
    sharp, cine = (Volume(random.random(each.shape, np.float32), each) for each in (grid, cine_grid))
    motion, link = (Field(10 * np.sin(each.points() / 80), each) for each in (cine_grid, grid.with_spacing(4)))
    to_t1, to_t2 = (Deformer(each, reach_mm=10, later=compact) for each in (sharp, sharp.with_array(1 - sharp.array)))
    frame = Frame({"t1": to_t1(motion), "t2": to_t2(Composed(motion, link))}, motion, cine)
    times = tuple(0.5 * number for number in range(frames))
    with ResultWriter(folder) as writer:
        writer.begin(Reconstruction("reconstruct", MethodSettings(compact=compact), sharp, times, (), {}))
        for time_s in times:
            writer.add(frame, FrameRecord(time_s, "pass", (), {"vic": 0.9}))
        writer.commit()


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int)
    parser.add_argument("--compact", action="store_true")
    arguments = parser.parse_args()
    compact, frames = arguments.compact, arguments.frames or (1200 if arguments.compact else 80)
    with tempfile.TemporaryDirectory() as parent:
        folder = Path(parent, "result")
        writer = multiprocessing.get_context("spawn").Process(target=write_result, args=(folder, frames, compact))
        writer.start()
        writer.join()
        size = sum(path.stat().st_size for path in folder.iterdir())
        logic = TR4DMRILogic(slicer.vtkMRMLScene())
        before = psutil.Process().memory_info().rss
        job, moments = logic.open_result.start(folder, on_demand=compact), [time.perf_counter()]
        while not job.done:
            job.poll()
            moments.append(time.perf_counter())
        nodes = job.wait()
        print(f"Result: {frames} frames, {size / 1e9:.2f} GB")
        print(f"Loading: {moments[-1] - moments[0]:.1f} s; the window waits {np.diff(moments).max():.2f} s at most")
        print("Stepping to the next frame:")
        for overlay in OVERLAYS:
            logic.show(nodes, overlay=overlay)
            steps, start = frames if overlay == "none" else STEPS, time.perf_counter()
            for step in range(steps):
                logic.go_to_frame(nodes, (step + 1) % frames)
            print(f"  {overlay:13} {(time.perf_counter() - start) / steps * 1000:.0f} ms")
        if nodes.blank_because:
            sys.exit(nodes.blank_because)
    print(f"Memory at the peak: {peak_bytes() / 1e9:.2f} GB, of which {before / 1e9:.2f} GB were in use before")


if __name__ == "__main__":
    main()
