"""CG-SENSE beside ``bart pics``: agreement on a real scan, and the time to the same error on a phase of the phantom.

Both get the same samples, coil maps, density weights and cropped box. BART's box is padded to sizes that suit its FFT.
Each takes the fewest iterations that come within 5% of our lowest error. Both run on one thread, and the
times are processor seconds. A stack of stars is sorted by whole passes, so that BART can solve it slice by slice in 2D.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft

from Testing.benchmarks.radial.accuracy import add_scan_arguments, sorted_scan
from Testing.benchmarks.studies import add_scratch
from Testing.conftest import SHARED_DATA
from Testing.kspace.bart import processor_seconds, read_cfl, write_cfl
from Testing.kspace.cardiac import difference_from_bart
from Testing.kspace.radial_truth import phase_states, relative_error, true_images
from TR4DMRILib.kspace.radial.calibration import calibrate
from TR4DMRILib.kspace.radial.sense import cg_sense
from TR4DMRILib.methods.radial.settings import WEIGHTS, RadialSettings

PHASE, TIKHONOV = 3, WEIGHTS["tikhonov"]


def bart_solver(model, data, period, folder):
    """Writes the problem once, and returns a function from iterations to (seconds, image)."""
    k, weights, box = model.k, model.weights, np.array(model.shape)
    shape = np.array([2 * scipy.fft.next_fast_len(-(-size // 2), real=True) for size in box])
    if period is not None:
        shape[0] = box[0]
    before = shape // 2 - box // 2
    maps = np.moveaxis(np.pad(model.maps, [(0, 0), *zip(before, shape - box - before, strict=True)]), 0, -1)
    if period is None:
        root, k, data = np.sqrt(shape.prod()), k * shape, data.T[None, :, None]  # BART's transform is unitary
    else:
        count = np.count_nonzero(k[:, 0] == 0)
        to_slices = np.exp(2j * np.pi * np.outer(k[::count, 0], np.arange(box[0]) - box[0] // 2)) / period
        data = np.einsum("cpn,pz->ncz", data.reshape(len(data), -1, count), to_slices)
        data, maps = (
            np.expand_dims(a, (*at, *range(4, 13))) for a, at in ((data, (0, 2)), (np.moveaxis(maps, 0, -1), (2,)))
        )
        root, k, weights = (
            np.sqrt(shape[1:].prod()),
            np.roll(k[:count] * shape * (0, 1, 1), -1, 1),
            weights[:count] * period,
        )
    pattern = (np.ones(data[:, :, :, :1].T.shape) * (root * np.sqrt(weights))[:, None]).T
    for name, array in {"data": data / root, "maps": maps, "k": k.T, "weights": pattern}.items():
        write_cfl(folder / name, array)

    def solve(iterations):
        seconds = processor_seconds(
            f"pics -w 1 -l2 -r {TIKHONOV} -i {iterations} -p weights -t k data maps image", folder
        )
        image = read_cfl(folder / "image").squeeze()
        return seconds, (image if period is None else np.moveaxis(image, -1, 0))[
            tuple(map(slice, before, before + box))
        ]

    return solve


def race(arguments, folder):
    acquisition, scan, imager, _, sorting = sorted_scan(arguments, RadialSettings())
    if scan.stack is not None:
        sorting.phase[:] = sorting.phase[scan.stack.partitions == 0][acquisition.angle_numbers]
    calibration, spokes = calibrate(imager, scan.raw.grid.shape), sorting.phase == PHASE
    (truth,) = true_images(acquisition, scan.mixing, [phase_states(acquisition, sorting)[PHASE]])
    k, data = scan.k[spokes], scan.data[:, spokes]
    print(f"{len(k)} spokes, {len(data)} coils, box {calibration.maps.shape[1:]}")
    os.environ["NUMBA_NUM_THREADS"] = "1"

    def ours(iterations):
        start = time.process_time()  # the density weights count towards our time alone
        image = cg_sense(*calibration.model(k, data), iterations=iterations, tikhonov=TIKHONOV)
        return time.process_time() - start, image

    def runs(name, solve):
        for iterations in (4, 6, 8, 12):
            seconds, image = solve(iterations)
            error = relative_error(calibration.in_field_of_view(image), truth)
            print(f"  {name}, {iterations} iterations: error {error:.4f} in {seconds:.2f} s", flush=True)
            yield error, seconds

    own = list(runs("ours", ours))
    goal = 1.05 * min(own)[0]
    own_s = next(seconds for error, seconds in own if error <= goal)
    tried = runs("bart", bart_solver(*calibration.model(k, data), calibration.period, folder))
    seconds = next((seconds for error, seconds in tried if error <= goal), None)
    outcome = "did not get there" if seconds is None else f"{seconds:.2f} s, {seconds / own_s:.1f} times ours"
    print(f"to error {goal:.4f}: ours {own_s:.2f} s; bart {outcome}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_scan_arguments(parser)
    add_scratch(parser)
    arguments = parser.parse_args()
    if (cardiac := SHARED_DATA / "kspace" / "radial-cardiac.mat").exists():
        print(f"real cardiac scan: {difference_from_bart(cardiac):.2%} from BART")
    with tempfile.TemporaryDirectory() as folder:
        race(arguments, Path(folder))


if __name__ == "__main__":
    main()
