"""The time, memory and size of the report of a result folder, which it writes again."""

import argparse
import time
import tracemalloc

from TR4DMRILib.analysis.tumour.targets import target_names
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.page import write_report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result")
    folder = parser.parse_args().result
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        path = write_report(folder)
        seconds.append(time.perf_counter() - started)
    tracemalloc.start()
    write_report(folder)
    result = Result(folder)
    print(f"{len(result.frames)} frames of {result.reference.grid.shape[::-1]}, {len(target_names(result))} targets")
    print(f"first run {seconds[0]:.2f} s, best {min(seconds):.2f} s")
    print(f"file {path.stat().st_size / 1e6:.1f} MB, peak allocation {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
