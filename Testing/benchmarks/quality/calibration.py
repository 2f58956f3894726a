"""Fits the weights of the uncertainty to cases with known motion, and prints them for ``uncertainty.py``.

Every organ and the tumours of every case count alike, under the loss whose optimum is the 95th percentile, and a
penalty for each group's own share within the radius.
"""

import argparse
import dataclasses
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import optimize, special

from Testing.benchmarks.cases import PLACING_MM, Case
from TR4DMRILib.analysis.quality import checker
from TR4DMRILib.analysis.quality.uncertainty import CALIBRATED, radii
from TR4DMRILib.core.parallel import ordered_map, single_threaded_blas
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.methods.reconstruct.steps import plan

FITTED = [field.name for field in dataclasses.fields(CALIBRATED) if field.name != "shear"]
"""The shear is only used without sliding, which the default settings do not give."""


def gathered(case, count):
    """For some frames, the arguments of `radii`, and each group's points and errors."""
    settings = ReconstructSettings()
    reconstruction = plan(Inputs(case.bh, case.cine, (), None, None, settings), settings)
    quality, chosen = checker.QualityChecker(reconstruction), case.frames(count)
    for n, frame in enumerate(reconstruction.frames):
        if n in chosen:
            with mock.patch.object(checker, "radii", wraps=radii) as spy:
                quality.check(frame)
            errors = case.errors(n, frame.motion)
            yield spy.call_args.args, {name: (case.points[name][n], errors[name]) for name in errors}


def compared(case, frames, weights):
    """For each group, its errors and the radii that they are held against."""
    maps = list(ordered_map(lambda frame: radii(*frame[0], weights), frames))
    for name in case.held:
        stated = np.concatenate(
            [sample(radius, groups[name][0]) for radius, (_, groups) in zip(maps, frames, strict=True)]
        )
        yield (
            name,
            np.concatenate([groups[name][1] for _, groups in frames]),
            np.hypot(stated, PLACING_MM * case.is_real),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--frames", type=int, default=4, help="of each case")
    parser.add_argument("--trials", type=int, default=300)
    arguments = parser.parse_args()

    def weights_of(logarithms):
        return dataclasses.replace(CALIBRATED, **dict(zip(FITTED, np.exp(logarithms).tolist(), strict=True)))

    def loss(logarithms):
        total = 0.0
        for case, frames in data:
            for _, errors, stated in compared(case, frames, weights_of(logarithms)):
                held = special.expit(10 * np.log(stated / (errors + 1e-3))).mean()
                total += np.maximum(19 * (errors - stated), stated - errors).mean() / errors.mean()
                total += 200 * (held - 0.95) ** 2
        return total

    with single_threaded_blas():
        data = [(case, list(gathered(case, arguments.frames))) for case in map(Case, arguments.cases)]
        start = np.log([getattr(CALIBRATED, name) for name in FITTED])
        options, bounds = {"maxfun": arguments.trials, "eps": 0.02}, np.column_stack([start - 2, start + 2])
        best = weights_of(optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options).x)
        print(*(f"{name} {getattr(best, name):.3g}" for name in FITTED), sep=", ")
        for case, frames in data:
            rows = compared(case, frames, best)
            print(case.folder.name, *(f"{name} {np.mean(e <= s):.0%} in {np.median(s):.1f} mm;" for name, e, s in rows))


if __name__ == "__main__":
    main()
