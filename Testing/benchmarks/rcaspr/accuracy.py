"""The rCASPR method on the phantom: time, memory, and its images beside the truth and a motionless scan.

python -m Testing.benchmarks.rcaspr.accuracy FOLDER [--size paper] [--seed 1] [--until run] [flags of tr4dmri rcaspr]

The scans and the result stay in FOLDER, and what is already there is not made again.
"""

import argparse
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from Testing.methods.rcaspr.truth import Truth, path_errors_mm, tumour_errors_mm
from TR4DMRILib.analysis.gradient_entropy import gradient_entropy
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.kspace.cartesian.solvers import gated_image
from TR4DMRILib.methods.rcaspr.workflow import RcasprSettings, read_and_calibrate
from TR4DMRILib.phantom.scans.rcaspr import PAPER, Acquisition, Protocol
from TR4DMRILib.phantom.settings import PhantomSettings

PROTOCOLS = {
    "chest": Protocol((96, 112, 144), (240.0, 280.0, 360.0), (0.0, 0.0, 20.0), finer=1.3, poses=48),
    "clinical": Protocol.of_size("clinical"),
    "paper": PAPER,
    "paper-quick": replace(PAPER, finer=1, poses=8),  # too crude for anything but time and memory
}


def simulated(folder, size, seed, amplitude=PhantomSettings.amplitude):
    """The acquisition, the path of its breathing scan, and the path for its motionless one."""
    acquisition = Acquisition(PhantomSettings(seed=seed, amplitude=amplitude), PROTOCOLS[size])
    folder.mkdir(parents=True, exist_ok=True)
    moving, still = (folder / f"{size}-{seed}-{amplitude:g}-{name}.h5" for name in ("breathing", "still"))
    if not moving.exists():
        acquisition.write(moving)
    return acquisition, moving, still


def run(raw, out, flags):
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "TR4DMRILib", "rcaspr", raw, "--out", out, *flags], check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"{time.perf_counter() - started:.0f} s, and {usage.ru_utime + usage.ru_stime:.0f} s of processor time; "
        f"peak memory {usage.ru_maxrss * (1 if sys.platform == 'darwin' else 1024) / 1e9:.1f} GB (target: 16)"
    )


def motionless(raw, recorded):
    settings = RcasprSettings(**recorded)
    calibrated = read_and_calibrate(raw, settings)
    scan, weight = calibrated.scan, settings.wavelet_weight * calibrated.brightness
    sense = calibrated.sense(scan.shape)
    return scan.volume(gated_image(sense, np.ones(len(scan.shots)), weight=weight, iterations=settings.iterations))


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", choices=PROTOCOLS, default="chest")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--amplitude", type=float, default=PhantomSettings.amplitude)
    parser.add_argument("--until", choices=("simulate", "run", "score"), default="score")
    arguments, flags = parser.parse_known_args()
    acquisition, moving, still = simulated(arguments.folder, arguments.size, arguments.seed, arguments.amplitude)
    out = moving.with_name(moving.stem + "".join(flags))
    if arguments.until != "simulate" and not out.exists():
        run(moving, out, flags)
    if arguments.until != "score":
        return

    if not still.exists():
        acquisition.write(still, still=True)
    result = Result(out)
    images = {name: result.volume(name) for name in ("uncorrected", "soft_gated")}
    images |= {"compensated": result.reference, "motionless": motionless(still, result.record["settings"])}
    truth = Truth(acquisition, moving)
    errors = {name: truth.error(image) for name, image in images.items()}
    for name, image in images.items():
        tumours = np.round(tumour_errors_mm(image, acquisition.torso, acquisition.exhale), 2)
        print(f"{name:12} entropy {gradient_entropy(image):.3f}  error {errors[name]:.4f}  tumours {tumours} mm")
    print(f"compensated over motionless: {errors['compensated'] / errors['motionless']:.2f} (target: at most 1.25)")
    errors_mm = path_errors_mm(result, acquisition)
    print(f"tumours in the phases: mean {errors_mm.mean():.2f} mm, worst {errors_mm.max():.2f} mm")
    print("verdicts:", *(frame.verdict for frame in result.frames))


if __name__ == "__main__":
    main()
