"""The rCASPR method on the phantom: time, memory, and its images beside the truth and a motionless scan.

python -m Testing.benchmarks.rcaspr.accuracy [--size clinical] [--beside CHECKOUT] [--linear] [rcaspr's flags]

The scans stay in the scratch folder, and are not simulated again.
"""

import argparse
from dataclasses import replace

import numpy as np

from Testing.benchmarks.checkouts import add_checkouts, run_each
from Testing.methods.rcaspr.truth import Truth, tumour_errors_mm, tumour_paths
from TR4DMRILib.analysis.gradient_entropy import gradient_entropy
from TR4DMRILib.kspace.cartesian.maps import CalibratedScan
from TR4DMRILib.kspace.cartesian.scan import ShotLayout, read_cartesian
from TR4DMRILib.kspace.cartesian.solvers import gated_image
from TR4DMRILib.kspace.coils import coil_mixing
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.methods.rcaspr.workflow import RcasprSettings, read_and_calibrate
from TR4DMRILib.phantom.scans.rcaspr import PAPER, Acquisition, Protocol
from TR4DMRILib.phantom.settings import PhantomSettings

PROTOCOLS = {
    "chest": Protocol((96, 112, 144), (240.0, 280.0, 360.0), (0.0, 0.0, 20.0), finer=1.3, drawings=48),
    "clinical": Protocol.of_size("clinical"),
    "paper": PAPER,
    "paper-quick": replace(PAPER, finer=1, drawings=8),  # too crude for anything but time and memory
}


def simulated(folder, size, seed, amplitude=PhantomSettings.amplitude):
    """The acquisition, the path of its breathing scan, and the path for its motionless one."""
    acquisition = Acquisition(PhantomSettings(seed=seed, amplitude=amplitude), PROTOCOLS[size])
    folder.mkdir(parents=True, exist_ok=True)
    moving, still = (folder / f"{size}-{seed}-{amplitude:g}-{name}.h5" for name in ("breathing", "still"))
    if not moving.exists():
        acquisition.write(moving)
    return acquisition, moving, still


def linear_scan(acquisition, path, settings):
    """The same breathing body under the linear order, which has no centre lines and so cannot be corrected."""
    linear = Acquisition(acquisition.settings, replace(acquisition.protocol, order="linear"))
    if not path.exists():
        linear.write(path)
    raw = open_raw(path)
    layout = ShotLayout(raw.image, linear.encodes.reshape(-1, 2), raw.image.heads["idx"]["segment"], raw.image[:1])
    return CalibratedScan.of(read_cartesian(raw, layout, coil_mixing(raw, settings.virtual_coils)[0]))


def uncorrected(calibrated, settings):
    scan, weight = calibrated.scan, settings.wavelet_weight * calibrated.brightness
    sense = calibrated.sense(scan.shape)
    return scan.volume(gated_image(sense, np.ones(len(scan.shots)), weight=weight, iterations=settings.iterations))


def score_images(images, acquisition, truth):
    for name, image in images.items():
        tumours = np.round(tumour_errors_mm(image, acquisition.torso, acquisition.exhale), 2)
        print(f"{name:12} entropy {gradient_entropy(image):.3f}  error {truth.error(image):.4f}  tumours {tumours} mm")


def score(result, acquisition, truth):
    images = {name: result.volume(name) for name in ("uncorrected", "soft_gated")}
    score_images(images | {"compensated": result.reference}, acquisition, truth)
    paths, true = tumour_paths(result, acquisition)
    errors_mm, shares = np.linalg.norm(paths - true, axis=2), np.ptp(paths[..., 2], 0) / np.ptp(true[..., 2], 0)
    for tumour, share in zip(acquisition.torso.tumours, shares, strict=True):
        print(f"the {tumour.diameter_mm:.0f} mm tumour keeps {share:.1%} of its motion along the body")
    print(f"tumours in the phases: mean {errors_mm.mean():.2f} mm, worst {errors_mm.max():.2f} mm")
    print("verdicts:", *(frame.verdict for frame in result.frames))


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add_checkouts(parser)
    parser.add_argument("--size", choices=PROTOCOLS, default="chest")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--amplitude", type=float, default=PhantomSettings.amplitude)
    parser.add_argument("--until", choices=("simulate", "run", "score"), default="score")
    parser.add_argument("--motionless", action="store_true", help="also scan the body at rest in exhale")
    parser.add_argument("--linear", action="store_true", help="also scan in the linear order")
    arguments, flags = parser.parse_known_args()
    acquisition, moving, still = simulated(arguments.scratch, arguments.size, arguments.seed, arguments.amplitude)
    if arguments.until == "simulate":
        return
    results = run_each("rcaspr", moving, flags, arguments.beside)
    if arguments.until == "run":
        return

    truth = Truth(acquisition, moving)
    for name, result in results.items():
        print(f"{name}:")
        score(result, acquisition, truth)
    settings, others = RcasprSettings(**results["this version"].record["settings"]), {}
    if arguments.motionless:
        if not still.exists():
            acquisition.write(still, still=True)
        others["motionless"] = uncorrected(read_and_calibrate(still, settings), settings)
    if arguments.linear:
        others["linear"] = uncorrected(linear_scan(acquisition, moving.with_suffix(".linear.h5"), settings), settings)
    score_images(others, acquisition, truth)


if __name__ == "__main__":
    main()
