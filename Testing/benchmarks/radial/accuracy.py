"""The radial method against the phantom's truth: gating, images, displacement and hysteresis.

python -m Testing.benchmarks.radial.accuracy [--scan stars] [--matrix 128] [--beside CHECKOUT] [radial's flags]
"""

import argparse

import numpy as np

from Testing.benchmarks.checkouts import add_checkouts, run_each
from Testing.kspace.radial_truth import loop_area, phase_states, relative_error, true_images
from TR4DMRILib.analysis.motion.trace_comparison import compare_with_trace
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.kspace.radial.scan import read_radial
from TR4DMRILib.methods.radial.workflow import RadialSettings, sort_spokes
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.scans.radial import PROTOCOLS, RadialAcquisition, RadialProtocol
from TR4DMRILib.phantom.scans.stars import StarsAcquisition, StarsProtocol
from TR4DMRILib.phantom.settings import PhantomSettings


def add_scan_arguments(parser):
    parser.add_argument("--scan", choices=("radial", "stars"), default="radial")
    parser.add_argument("--matrix", type=int, default=96, help="128 gives the phantom's clinical scan")
    parser.add_argument("--seed", type=int, default=1)


def sorted_scan(arguments, settings):
    """A scan as undersampled as the paper's, or a stack of stars that lasts as long, simulated, read and sorted."""
    matrix, patient = arguments.matrix, PhantomSettings(seed=arguments.seed)
    protocol = RadialProtocol(matrix=matrix, spokes=round(73_005 * (matrix / 192) ** 2))
    protocol = PROTOCOLS["clinical"] if matrix == PROTOCOLS["clinical"].matrix else protocol
    acquisition = RadialAcquisition(patient, protocol)
    if arguments.scan == "stars":
        angles = round(1000 * acquisition.times_s[-1] / StarsProtocol.repetition_ms / matrix)
        acquisition = StarsAcquisition(patient, StarsProtocol(matrix=matrix, spokes=angles, coils=protocol.coils))
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    path = arguments.scratch / f"{arguments.scan}-{matrix}-{arguments.seed}.h5"
    if not path.exists():
        acquisition.write(path)
    scan = read_radial(open_raw(path), coils=settings.virtual_coils, correct_delays=settings.correct_delays)
    imager = scan.imager()
    gating, _, sorting = sort_spokes(scan, imager, settings)
    return acquisition, scan, imager, gating, sorting


def score(result, acquisition, states, truth):
    """Displacement is judged twice: against the spokes that went into each phase, and as the paper does."""
    moving = truth.std(axis=0) > 0.1 * np.percentile(truth, 95)
    images = [phase.array / result.record["details"]["intensity_gain"] for phase in result.series("phases")]
    errors = relative_error(images, truth), relative_error(images, truth, moving)
    print("image error {:.4f}; where tissue moves {:.4f}".format(*errors), end="; ")
    print(f"sharpness {result.record['details']['sharpness_per_mm']} per mm; {[f.verdict for f in result.frames]}")
    true_paths = np.array([acquisition.torso.tumour_centres(state) for state in states])
    paths = np.array([to_frame(result.motion(n), true_paths[0]) for n in range(len(states))])
    every = len(acquisition.times_s) // 1200
    times, fractions = acquisition.times_s[::every], np.arange(len(states)) / len(states)
    real_time = np.array([acquisition.torso.tumour_centres(BreathState(*row)) for row in acquisition.states[::every]])
    for n, tumour in enumerate(acquisition.torso.tumours):
        path, true, trace = paths[:, n], true_paths[:, n], real_time[:, n]
        print(
            f"{tumour.diameter_mm:.0f} mm tumour: 3D error {np.linalg.norm(path - true, axis=1).mean():.2f} mm", end=""
        )
        print(f"; loop {loop_area(path):+.1f} of {loop_area(true):+.1f} mm2")
        for axis, name in enumerate(("LR", "AP", "SI")):
            compared = compare_with_trace(path[:, axis], fractions, times, trace[:, axis], -trace[:, 2])
            print(
                f"  {name}: amplitude {np.ptp(path[:, axis]):.1f} of {np.ptp(true[:, axis]):.1f} mm,"
                f" error {np.abs(path - true)[:, axis].mean():.2f} mm; beside the real-time trace:"
                f" {compared.mean_absolute_difference_mm:.2f} mm, correlation {compared.correlation or np.nan:.4f}"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add_scan_arguments(parser)
    add_checkouts(parser)
    parser.add_argument("--position-range", type=float, default=RadialSettings.position_range)
    arguments, flags = parser.parse_known_args()
    acquisition, scan, _, gating, sorting = sorted_scan(
        arguments, RadialSettings(position_range=arguments.position_range)
    )
    diaphragm = np.interp(gating.times_s, acquisition.times_s, acquisition.states[:, 0])
    print(f"gating: correlation {np.corrcoef(gating.position, diaphragm)[0, 1]:.4f}; delays: {scan.delays}")
    print(f"{len(scan.k)} lines in {scan.times_s[-1]:.0f} s; dropped {sorting.dropped_shares()}", flush=True)
    flags.append(f"--position-range={arguments.position_range}")
    results, states = run_each("radial", scan.raw.path, flags, arguments.beside), phase_states(acquisition, sorting)
    truth = true_images(acquisition, scan.mixing, states)
    for name, result in results.items():
        if result.record["details"]["spokes_per_phase"] != sorting.counts.tolist():
            raise SystemExit(f"{name} sorted the spokes in another way, so this truth is not its own")
        print(f"{name}:")
        score(result, acquisition, states, truth)


if __name__ == "__main__":
    main()
