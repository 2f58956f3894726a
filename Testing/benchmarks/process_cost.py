"""What a command costs in time and memory. Linux or macOS.

A child's peak memory begins at its parent's, so a benchmark that holds a simulation would be charged for it. This file
therefore runs as a small program in between, and must import little.
"""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    processor_s: float
    peak_gb: float
    printed: bytes | None


def cost_of(command, **options):
    """``options`` are those of `subprocess.run`. A command that fails raises its error."""
    with tempfile.NamedTemporaryFile("r") as figures:
        between = [sys.executable, "-I", __file__, figures.name]
        done = subprocess.run([*between, *map(str, command)], check=True, **options)
        return Cost(*map(float, figures.read().split()), done.stdout)


def _measure(figures, *command):
    start = time.perf_counter()
    _, status, use = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    seconds, peak = time.perf_counter() - start, use.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(figures, "w", encoding="ascii") as file:
        print(seconds, use.ru_utime + use.ru_stime, peak / 1e9, file=file)
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(_measure(*sys.argv[1:]))
