"""Running BART, the oracle and peer of the k-space code. Arrays keep BART's own index order."""

import os
import resource
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def read_cfl(stem):
    lines = Path(f"{stem}.hdr").read_text(encoding="utf-8").splitlines()
    shape = [int(size) for size in lines[lines.index("# Dimensions") + 1].split()]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    return np.fromfile(f"{stem}.cfl", np.complex64).reshape(shape, order="F")


def write_cfl(stem, array):
    Path(f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, np.shape(array)))}\n", encoding="utf-8")
    np.asarray(array, np.complex64).ravel(order="F").tofile(f"{stem}.cfl")


def processor_seconds(command, folder):
    """Run BART on one thread, so that threads which wait for each other do not count against it."""
    before, one_thread = resource.getrusage(resource.RUSAGE_CHILDREN), {"OMP_NUM_THREADS": "1"}
    subprocess.run(
        ["bart", *shlex.split(command)], cwd=folder, check=True, capture_output=True, env=os.environ | one_thread
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run_bart(command, *arrays, **flagged):
    """``run_bart("pics -S", kspace, maps, t=trajectory)`` gives the tool's one output."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["bart", *shlex.split(command)]
        for flag, array in flagged.items():
            write_cfl(Path(folder, f"flag_{flag}"), array)
            words += [f"-{flag}", f"flag_{flag}"]
        for n, array in enumerate(arrays):
            write_cfl(Path(folder, f"input_{n}"), array)
            words.append(f"input_{n}")
        done = subprocess.run([*words, "output"], cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr}")
        return read_cfl(Path(folder, "output"))
