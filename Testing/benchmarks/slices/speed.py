"""Time and peak memory of ``tr4dmri slices`` at the paper's size. The scan is simulated into FOLDER once."""

import argparse
import sys
from pathlib import Path

from Testing.benchmarks.process_cost import cost_of
from TR4DMRILib.phantom.files import write_phantom
from TR4DMRILib.phantom.settings import PhantomSettings


def simulated(folder, seed):
    scan = folder / f"scan-{seed}"
    return scan if scan.exists() else write_phantom(scan, PhantomSettings(seed=seed), acquisition="slices")


def reconstruct(scan, out, *flags):
    stacks = [f"--stack={scan / name}.nii" for name in ("sagittal", "axial")]
    command = [sys.executable, "-m", "TR4DMRILib", "slices", *stacks, f"--out={out}", "--overwrite", "--progress=none"]
    return cost_of([*command, *flags])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    scan = simulated(given.folder, given.seed)
    cost = reconstruct(scan, given.folder / f"result-{given.seed}-30-1mm")
    print(f"{cost.seconds:.0f} s, {cost.peak_gb:.1f} GB")
