"""The radial method against the phantom's truth: gating, images, displacement and hysteresis."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from Testing.kspace.radial_truth import loop_area, phase_states, relative_error, true_images
from TR4DMRILib.analysis.motion.trace_comparison import compare_with_trace
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.kspace.radial.calibration import CoarseImager
from TR4DMRILib.kspace.radial.scan import read_radial
from TR4DMRILib.methods.radial.workflow import RadialSettings, radial, sort_spokes
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.scans.radial import RadialAcquisition, RadialProtocol
from TR4DMRILib.phantom.settings import PhantomSettings


def add_scan_arguments(parser):
    parser.add_argument("--matrix", type=int, default=96)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keeps the simulated file for later runs, and the results")


def sorted_scan(arguments, folder):
    """A scan as undersampled as the paper's, simulated unless the folder has it, then read and sorted."""
    protocol = RadialProtocol(matrix=arguments.matrix, spokes=round(73_005 * (arguments.matrix / 192) ** 2))
    acquisition = RadialAcquisition(PhantomSettings(seed=arguments.seed), protocol)
    path = Path(folder, f"radial-{arguments.matrix}-{arguments.seed}.h5")
    if not path.exists():
        acquisition.write(path)
    scan = read_radial(open_raw(path), coils=RadialSettings().virtual_coils)
    imager = CoarseImager(scan.k, scan.data, scan.raw.grid.shape)
    gating, _, sorting = sort_spokes(scan, imager, RadialSettings())
    return acquisition, scan, imager, gating, sorting


def score(result, acquisition, states, truth):
    """Displacement is judged twice: against the spokes that went into each phase, and as the paper does."""
    moving = truth.std(axis=0) > 0.1 * np.percentile(truth, 95)
    images = [phase.array / result.record["details"]["intensity_gain"] for phase in result.series("phases")]
    errors = relative_error(images, truth), relative_error(images, truth, moving)
    print("  image error {:.4f}; where tissue moves {:.4f}".format(*errors), end="; ")
    print(f"sharpness {result.record['details']['sharpness_per_mm']} per mm; {[f.verdict for f in result.frames]}")
    true_paths = np.array([acquisition.torso.tumour_centres(state) for state in states])
    paths = np.array([to_frame(result.motion(n), true_paths[0]) for n in range(len(states))])
    times, fractions = acquisition.times_s[::17], np.arange(len(states)) / len(states)
    real_time = np.array([acquisition.torso.tumour_centres(BreathState(*state)) for state in acquisition.states[::17]])
    print("  tumour  amplitude   SI error  3D error  correlation | real time: difference  correlation | loop mm2")
    for n, tumour in enumerate(acquisition.torso.tumours):
        path, true = paths[:, n], true_paths[:, n]
        compared = compare_with_trace(-path[:, 2], fractions, times, -real_time[:, n, 2])
        print(
            f"  {tumour.diameter_mm:3.0f} mm {np.ptp(path[:, 2]):5.1f}/{np.ptp(true[:, 2]):4.1f}"
            f" {np.abs(path - true)[:, 2].mean():10.2f} {np.linalg.norm(path - true, axis=1).mean():9.2f}"
            f" {np.corrcoef(path[:, 2], true[:, 2])[0, 1]:12.4f} | {compared.mean_absolute_difference_mm:21.2f}"
            f" {compared.correlation:12.4f} | {loop_area(path):+.1f}/{loop_area(true):+.1f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_scan_arguments(parser)
    parser.add_argument("--regularisers", nargs="*", default=["temporal", "tikhonov"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.folder or Path(temporary)
        acquisition, scan, _, gating, sorting = sorted_scan(arguments, folder)
        diaphragm = np.interp(gating.times_s, acquisition.times_s, acquisition.states[:, 0])
        print(f"gating: correlation {np.corrcoef(gating.position, diaphragm)[0, 1]:.4f}", end="; ")
        print(f"band-passed {np.corrcoef(gating.band_passed, diaphragm)[0, 1]:.4f}; dropped {sorting.dropped_shares()}")
        states = phase_states(acquisition, sorting)
        truth = true_images(acquisition, scan.mixing, states) if arguments.regularisers else None
        for name in arguments.regularisers:
            print(f"{name} (measured/true):", flush=True)
            result = radial(scan.raw.path, out=folder / name, overwrite=True, regulariser=name)
            score(result, acquisition, states, truth)


if __name__ == "__main__":
    main()
