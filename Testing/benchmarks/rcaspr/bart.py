"""The rCASPR solvers beside BART: agreement on the real brain, and the low-rank step's time to the same error.

python -m Testing.benchmarks.rcaspr.bart [--size paper] [--seed 1] [--until prepare]

Both get the same cropped k-space, maps, soft weights and start: the image of all shots. Both run on one thread, and
the times are processor seconds. BART gets the best of several weights and iteration counts, and a step of 1 like ours.
"""

import argparse
import os
import pickle
import time

import numpy as np
import scipy.fft

from Testing.benchmarks.rcaspr.accuracy import PROTOCOLS, simulated
from Testing.benchmarks.studies import add_scratch
from Testing.conftest import SHARED_DATA
from Testing.kspace.bart import processor_seconds, read_cfl, write_cfl
from Testing.kspace.brain import differences_from_bart
from Testing.methods.rcaspr.truth import Truth
from TR4DMRILib.breathing.soft_weights import phase_weights
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.kspace.cartesian.encoding import CartesianSense
from TR4DMRILib.kspace.cartesian.maps import maps_on
from TR4DMRILib.kspace.cartesian.solvers import low_rank_phases
from TR4DMRILib.methods.rcaspr.workflow import RcasprSettings, breathing_signal, read_and_calibrate
from TR4DMRILib.phantom.breathing import BreathState

SETTINGS = RcasprSettings()
BART_RUNS = ((0.002, 5), (0.002, 15), (0.0005, 15), (0.006, 15))  # weight and iterations
OUR_ITERATIONS = (3, 5, SETTINGS.low_rank_iterations)


def prepare(acquisition, raw, folder):
    """Write the coarse problem for both programs, scaled so that bright tissue is 1, with each phase's truth."""
    calibrated = read_and_calibrate(raw, SETTINGS)
    scan = calibrated.scan
    weights = phase_weights(breathing_signal(scan, SETTINGS).values, SETTINGS.phases)[:, scan.shots]
    data = scan.planes(scan.shape_at(SETTINGS.motion_mm))
    data.values[:] /= calibrated.brightness
    maps, capped = maps_on(calibrated.maps, data.shape), data.capped(weights)
    states = [(state.diaphragm_mm, state.chest_mm) for state in acquisition.states]
    truths = [Truth(acquisition, raw, scan.grid(data.shape), BreathState(*row @ states / row.sum())) for row in weights]

    folder.mkdir(exist_ok=True)
    axes, density = (1, 2, 3), scipy.fft.fftshift(data.density(capped), (1, 2))
    # Along an axis of odd size, pics puts the centre one voxel further on.
    images = (scipy.fft.ifftshift(np.roll(data.coil_images(row), -np.mod(data.shape, 2), axes), axes) for row in capped)
    sums = np.array([scipy.fft.fftshift(scipy.fft.fftn(image, axes=axes, norm="ortho"), axes) for image in images])
    kspace = sums / np.maximum(density, 1e-4)[:, None, None]
    # BART's order is (read, phase, slice, coil, map, phase of breathing). It applies the pattern once, not squared.
    write_cfl(folder / "kspace", kspace.transpose(2, 4, 3, 1, 0)[..., None, :])
    write_cfl(folder / "maps", maps.transpose(1, 3, 2, 0))
    pattern = (density * (density > 1e-4)).T[None, :, :, None, None]
    write_cfl(folder / "weights", np.repeat(pattern, data.shape[0], axis=0))
    write_start(CartesianSense(data, maps), weights, folder)
    (folder / "problem.pickle").write_bytes(pickle.dumps((data, maps, weights, truths)))


def write_start(sense, weights, folder):
    """Our start, in BART's global phase. One plain step from it must agree with ours, or the problems differ."""
    data, capped = sense.data, sense.data.capped(weights)
    start = np.repeat(sense.back_projection(data.capped(weights.sum(axis=0)[None])), len(weights), axis=0)
    target, one_step = sense.back_projection(capped), "-w1 -s1 -R L:7:7:1e-6 -b8 -i1"
    turn = np.exp(1j * np.angle(np.vdot(target, pics(one_step, folder)[1])))
    write_cfl(folder / "start", turn * start.transpose(1, 3, 2, 0)[:, :, :, None, None])
    stepped = start + target - sense.normal(start, data.density(capped))
    difference = np.linalg.norm(pics(f"{one_step} -W start", folder)[1] / turn - stepped) / np.linalg.norm(stepped)
    assert difference < 0.01, f"BART's first step is {difference:.1%} from ours"


def pics(flags, folder):
    seconds = processor_seconds(f"pics {flags} -p weights kspace maps image", folder)
    return seconds, read_cfl(folder / "image")[:, :, :, 0, 0].transpose(3, 0, 2, 1)


def race(folder):
    data, maps, weights, truths = pickle.loads((folder / "problem.pickle").read_bytes())

    def report(name, seconds, images):
        error = np.mean([truth.error(Volume(np.abs(x), truth.grid)) for truth, x in zip(truths, images, strict=True)])
        print(f"{name:44} {seconds:6.1f} s  error {error:.4f}", flush=True)
        return error, seconds

    ours, theirs, os.environ["NUMBA_NUM_THREADS"] = [], [], "1"
    for iterations in OUR_ITERATIONS:
        started = time.process_time()
        sense = CartesianSense(data, maps)
        images = low_rank_phases(sense, weights, weight=SETTINGS.low_rank_weight, iterations=iterations)
        ours.append(report(f"ours, {iterations} iterations", time.process_time() - started, images))
    for weight, iterations in BART_RUNS:
        flags = f"-w1 -s1 -R L:7:7:{weight} -b8 -i{iterations}"
        theirs.append(report(f"bart pics {flags}", *pics(f"{flags} -W start", folder)))
    goal = max(min(ours)[0], min(theirs)[0])
    our_s, their_s = (min(seconds for error, seconds in runs if error <= goal) for runs in (ours, theirs))
    print(f"to an error of {goal:.4f}: {their_s / our_s:.1f} times as fast as BART")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_scratch(parser)
    parser.add_argument("--size", choices=PROTOCOLS, default="chest")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--until", choices=("prepare", "race"), default="race")
    arguments = parser.parse_args()
    folder = arguments.scratch / f"{arguments.size}-{arguments.seed}-bart"
    if not (folder / "problem.pickle").exists():
        acquisition, raw, _ = simulated(arguments.scratch, arguments.size, arguments.seed)
        prepare(acquisition, raw, folder)
    if arguments.until == "race":
        print("brain, difference from BART: {:.1%}; zero-filled: {:.1%}".format(*differences_from_bart(SHARED_DATA)))
        race(folder)


if __name__ == "__main__":
    main()
