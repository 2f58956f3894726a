"""CG-SENSE beside ``bart pics``: agreement on a real scan, and the time to the same error on a phase of the phantom.

Both get the same samples, coil maps, density weights and cropped box. BART's box is padded to sizes that suit its FFT.
Each takes the fewest iterations that come within 5% of our lowest error.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft

from Testing.benchmarks.radial.accuracy import add_scan_arguments, sorted_scan
from Testing.conftest import SHARED_DATA
from Testing.kspace.bart import read_cfl, write_cfl
from Testing.kspace.cardiac import difference_from_bart
from Testing.kspace.radial_truth import phase_states, relative_error, true_images
from TR4DMRILib.kspace.radial.calibration import calibrate
from TR4DMRILib.kspace.radial.sense import cg_sense
from TR4DMRILib.methods.radial.settings import WEIGHTS

PHASE, TIKHONOV = 3, WEIGHTS["tikhonov"]


def bart_solver(model, data, folder):
    """Writes the problem once, and returns a function from iterations to (seconds, image)."""
    shape = np.array([2 * scipy.fft.next_fast_len(-(-size // 2), real=True) for size in model.shape])
    before = shape // 2 - np.array(model.shape) // 2
    maps = np.pad(model.maps, [(0, 0), *zip(before, shape - model.shape - before, strict=True)])
    root = np.sqrt(shape.prod())  # BART's transform is unitary
    write_cfl(folder / "data", data.T[None, :, None] / root)
    write_cfl(folder / "maps", np.moveaxis(maps, 0, -1))
    write_cfl(folder / "k", (model.k * shape).T)
    write_cfl(folder / "weights", root * np.sqrt(model.weights)[None])

    def solve(iterations):
        command = f"bart pics -w 1 -l2 -r {TIKHONOV} -i {iterations} -p weights -t k data maps image".split()
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start, read_cfl(folder / "image")[tuple(map(slice, before, before + model.shape))]

    return solve


def race(arguments, folder):
    acquisition, scan, imager, _, sorting = sorted_scan(arguments, arguments.folder or folder)
    calibration, spokes = calibrate(imager, scan.raw.grid.shape), sorting.phase == PHASE
    (truth,) = true_images(acquisition, scan.mixing, [phase_states(acquisition, sorting)[PHASE]])
    k, data = scan.k[spokes], scan.data[:, spokes]
    print(f"{len(k)} spokes, {len(data)} coils, box {calibration.maps.shape[1:]}")

    def ours(iterations):
        start = time.perf_counter()  # the density weights count towards our time alone
        image = cg_sense(*calibration.model(k, data), iterations=iterations, tikhonov=TIKHONOV)
        return time.perf_counter() - start, image

    def runs(name, solve):
        for iterations in (3, 4, 5, 6, 8, 12):
            seconds, image = solve(iterations)
            error = relative_error(calibration.in_field_of_view(image), truth)
            print(f"  {name}, {iterations} iterations: error {error:.4f} in {seconds:.2f} s", flush=True)
            yield error, seconds

    own = list(runs("ours", ours))
    goal = 1.05 * min(own)[0]
    own_s = next(seconds for error, seconds in own if error <= goal)
    tried = runs("bart", bart_solver(*calibration.model(k, data), folder))
    seconds = next((seconds for error, seconds in tried if error <= goal), None)
    outcome = "did not get there" if seconds is None else f"{seconds:.2f} s, {seconds / own_s:.1f} times ours"
    print(f"to error {goal:.4f}: ours {own_s:.2f} s; bart {outcome}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_scan_arguments(parser)
    arguments = parser.parse_args()
    if (cardiac := SHARED_DATA / "kspace" / "radial-cardiac.mat").exists():
        print(f"real cardiac scan: {difference_from_bart(cardiac):.2%} from BART")
    with tempfile.TemporaryDirectory() as folder:
        race(arguments, Path(folder))


if __name__ == "__main__":
    main()
