"""Time and peak memory of writing and reading a result of clinical size, for few frames and for many."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from Testing.io.results import write_result
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame
from TR4DMRILib.core.volume import Volume

BH, CINE = Grid.centred((180, 140, 200), 2), Grid.centred((72, 56, 80), 5)


def measure(count, scratch):
    image, observed = (Volume(np.ones(grid.shape, np.float32), grid) for grid in (BH, CINE))
    frame, resident = Frame({"t1": image}, Field.zero(CINE), observed), []

    def watched(items):
        for item in items:
            resident.append(psutil.Process().memory_info().rss)
            yield item

    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        start = time.perf_counter()
        result = write_result(folder, watched([frame] * count), count=count, reference=image)
        written = time.perf_counter()
        assert sum(one.array[-1, -1, -1] for one in watched(result.series("t1"))) == count
        write_ms, read_ms = 1e3 * (written - start) / count, 1e3 * (time.perf_counter() - written) / count
    print(f"{count:6} {write_ms:9.1f} {read_ms:8.1f} {max(resident) / 1e6:8.0f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, nargs="+", default=[80, 800], help="each takes 25 MB of disk")
    parser.add_argument("--scratch", type=Path, help="where to write (default: the temporary folder)")
    arguments = parser.parse_args()
    print("frames  write ms  read ms  peak MB")
    for count in arguments.frames:
        measure(count, arguments.scratch)


if __name__ == "__main__":
    main()
