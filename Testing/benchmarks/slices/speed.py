"""Time and peak memory of ``tr4dmri slices`` at the paper's size. The scan is simulated into FOLDER once."""

import argparse
import resource
import subprocess
import sys
import time
from pathlib import Path

from TR4DMRILib.phantom.files import write_phantom
from TR4DMRILib.phantom.settings import PhantomSettings


def simulated(folder, seed):
    scan = folder / f"scan-{seed}"
    return scan if scan.exists() else write_phantom(scan, PhantomSettings(seed=seed), acquisition="slices")


def reconstruct(scan, out, *flags):
    stacks = [f"--stack={scan / name}.nii" for name in ("sagittal", "axial")]
    command = [sys.executable, "-m", "TR4DMRILib", "slices", *stacks, f"--out={out}", "--overwrite", "--progress=none"]
    subprocess.run([*command, *flags], check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    scan = simulated(given.folder, given.seed)
    start = time.perf_counter()
    reconstruct(scan, given.folder / f"result-{given.seed}-30-1mm")
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(f"{time.perf_counter() - start:.0f} s, {peak_gb:.1f} GB")
