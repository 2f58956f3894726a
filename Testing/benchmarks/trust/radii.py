"""Calibrates the weights of the maps of uncertainty, and says how well they hold for a subject that was left out.

    python -m Testing.benchmarks.trust.radii CASES RESULTS [NAME ...]

It prints the share of errors within the radius for the weights in ``analysis/quality/uncertainty.py``, and for weights
fitted without the subject that they are scored on. Last come the weights that fit all subjects best.
"""

import argparse
import collections
from dataclasses import dataclass, fields
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import optimize, special

from Testing.benchmarks.cases import PLACING_MM
from Testing.benchmarks.trust.trials import trials
from TR4DMRILib.analysis.quality import checker
from TR4DMRILib.analysis.quality.uncertainty import CALIBRATED, Weights, radii
from TR4DMRILib.core.reconstruction import REDRAWN, Frame, Reconstruction, Redrawn
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.result.reader import acquired_frame, sliding_motion

_NOT_THE_MAPS = ("moved", "view-shared", "windowed")
"""Only a target's own radius claims to hold in these cases."""


@dataclass(frozen=True)
class Gathered:
    """For some frames of a trial: the arguments of `radii`, and each group's points and errors."""

    name: str
    subject: str
    way_in: str
    is_real: bool
    frames: list


def gathered(trial, count):
    result, moved = trial.result, trial.moved
    redrawn = None
    if REDRAWN in result.volume_names:
        image = result.volume(REDRAWN)
        redrawn = Redrawn(image, image.with_array(0 * image.array))
    quality = checker.QualityChecker(
        Reconstruction("", Settings(), result.reference, (), (), {}, result.cyclic, redrawn=redrawn)
    )
    frames = []
    for n in sorted({moved[rank] for rank in np.linspace(0, len(moved) - 1, count).round().astype(int)}):
        motion, sides = result.motion(n), sliding_motion(result, n)
        cavity = Volume(sides.viscera_on(motion.grid), motion.grid) if sides.surface else None
        with mock.patch.object(checker, "radii", wraps=radii) as spy:
            quality.check(Frame({}, motion, acquired_frame(result, n), cavity))
        points = {group: places[n] for group, places in trial.points.items()}
        errors = {
            group: np.linalg.norm(result.move(at, n, "reference") - trial.held[group], axis=1)
            for group, at in points.items()
        }
        frames.append((spy.call_args.args, {group: (points[group], errors[group]) for group in points}))
    return Gathered(trial.name, trial.subject, result.method, trial.is_real, frames)


@dataclass(frozen=True)
class Group:
    """One organ of one trial. A squared radius is ``fixed`` and the squared weights times ``parts`` (weights, n)."""

    trial: Gathered
    name: str
    errors: np.ndarray
    fixed: np.ndarray
    parts: np.ndarray
    stated: np.ndarray

    def radii(self, weights):
        return np.sqrt(self.fixed + np.square(weights) @ self.parts)


def groups(trial):
    count = len(fields(Weights))
    choices = [Weights(*row) for row in (np.zeros(count), *np.eye(count))] + [CALIBRATED]
    maps = [[radii(*arguments, weights) for weights in choices] for arguments, _ in trial.frames]
    for name in trial.frames[0][1]:
        pairs = list(zip(maps, (by_group[name] for _, by_group in trial.frames), strict=True))
        none, *each, stated = np.hstack([[sample(one, points) ** 2 for one in own] for own, (points, _) in pairs])
        errors, placing = np.concatenate([errors for _, (_, errors) in pairs]), trial.is_real * PLACING_MM**2
        yield Group(trial, name, errors, none + placing + 1e-4, np.maximum(each - none, 0), np.sqrt(stated + placing))


def fitted(chosen):
    """Under the loss whose optimum is the 95th percentile, and a penalty for each group's own share within the radius.

    Real landmarks count three times, and the phantom's many kinds of scan share one vote.
    """

    def loss(logarithms):
        total = 0.0
        for group in chosen:
            radius, errors = group.radii(np.exp(logarithms)), group.errors
            held = special.expit(8 * np.log(radius / (errors + 1e-3))).mean()
            quantile = np.maximum(19 * (errors - radius), radius - errors).mean() / errors.mean()
            vote = 3 if group.trial.is_real else 1 if group.trial.way_in == "reconstruct" else 0.25
            total += vote * (0.3 * quantile + 200 * (held - 0.95) ** 2)
        return total

    start = np.full(len(fields(Weights)), -0.3)
    return np.exp(optimize.minimize(loss, start, method="L-BFGS-B", options={"eps": 0.01, "maxiter": 25}).x)


def print_table(rows):
    """``rows`` are each group with the radii that it is held against. Every trial counts alike."""
    shares = collections.defaultdict(lambda: collections.defaultdict(list))
    for group, radius in rows:
        kind = group.trial.way_in + (", real" if group.trial.is_real else "")
        shares[kind][group.name].append(100 * np.mean(group.errors <= radius))
    for kind, organs in sorted(shares.items()):
        cells = (f"{name} {np.mean(each):.0f} ({min(each):.0f}-{max(each):.0f})" for name, each in organs.items())
        print(f"  {kind:18}", "; ".join(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    chosen = (
        each
        for each in trials(arguments.cases, arguments.results, arguments.names)
        if not each.name.startswith(_NOT_THE_MAPS)
    )
    report([group for trial in chosen for group in groups(gathered(trial, 4))])


def report(every):
    print("Per cent within the radius: mean over the cases (least-most). With the product's weights:")
    print_table((group, group.stated) for group in every)
    subjects = {group.trial.subject for group in every}
    without = {one: fitted([group for group in every if group.trial.subject != one]) for one in subjects}
    print("With weights fitted to the other subjects:")
    print_table((group, group.radii(without[group.trial.subject])) for group in every)
    print("Fitted to all:", Weights(*fitted(every).round(2).tolist()))


if __name__ == "__main__":
    main()
