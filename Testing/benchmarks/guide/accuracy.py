"""Errors of guide on simulated patients and on real livers, and how often they lie within the stated radius.

Simulating a patient takes some minutes, and is done once for each scratch folder.
"""

import argparse
import collections

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.cases import PLACING_MM
from Testing.benchmarks.guide.cases import Treatment, errors, real_liver
from Testing.benchmarks.studies import add_scratch

CASES = {
    "0": Treatment(0),
    "4": Treatment(4),
    "4-lung": Treatment(4, "free"),
    "5-deep": Treatment(5, "on-wall", hold=0.9),
    "8-suppressed": Treatment(8, "small", differ="suppressed"),
}
FURTHER = ("sagittal", "sorted", "trace", "live", "liver-18", "liver-23")


def show(name, result, found, allowed_mm=0.0):
    within = {group: error <= np.hypot(radius, allowed_mm) for group, (error, radius) in found.items()}
    parts = (f"{group} {error.mean():.2f} ({within[group].mean():.1%})" for group, (error, _) in found.items())
    verdicts = dict(collections.Counter(frame.verdict for frame in result.frames))
    print(f"{name}:", *parts, f"all {np.concatenate(list(within.values()), axis=1).mean():.1%}", verdicts, flush=True)


def live(model, folder):
    with np.load(folder / "truth/points.npz") as truth:
        targets, paths = {str(n): point for n, point in enumerate(truth["held_tumours"])}, truth["tumours"]
    planes = [tr.read_series(folder / f"{name}.nii.gz") for name in ("sagittal", "coronal")]
    for warm in (0, 20):
        tracker = tr.LiveTracker(
            model, targets=targets, warm_up=[p.select(range(warm)) for p in planes] if warm else None
        )
        moments = [tracker.update(planes[n % 2][n // 2], 0.2 * n) for n in range(2 * warm, len(paths))]
        missed = np.linalg.norm([list(now.positions.values()) for now in moments] - paths[2 * warm :], axis=2)
        within = np.mean(missed[::4] <= [list(now.uncertainty_mm.values()) for now in moments[::4]])
        print(f"live, after {2 * warm} images of warm-up: tumours {missed.mean():.2f} ({within:.1%})", flush=True)


def run(name, scratch):
    out = {"out": scratch / f"guided-{name}", "overwrite": True}
    if name.startswith("liver"):
        model, image, folder = real_liver(name, scratch)
        result = tr.guide(model, image, **out)
        return show(name, result, errors(result, folder, [2]), PLACING_MM)
    case = CASES.get(name, CASES["0"])
    folder, model = case.cine(scratch), (case.sorted_model if name == "sorted" else case.model)(scratch)
    if name == "live":
        return live(model, folder)
    planes = [folder / "sagittal.nii.gz", folder / "coronal.nii.gz"][: 1 if name == "sagittal" else 2]
    result = tr.guide(model, trace=folder / "belt.csv", **out) if name == "trace" else tr.guide(model, planes, **out)
    return show(name, result, errors(result, folder, range(0, 120, 2) if name == "sagittal" else None))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*CASES, *FURTHER], default=[*CASES, *FURTHER])
    add_scratch(parser)
    arguments = parser.parse_args()
    print("Mean error in mm, and the share of errors within the radius")
    for name in arguments.only:
        run(name, arguments.scratch)


if __name__ == "__main__":
    main()
