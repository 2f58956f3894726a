"""The accumulated dose of a simulated patient, graded against its true motion, and how well its organs are followed.

    python -m Testing.benchmarks.decisions.dose ../shared --out DIR [--seed 5 --hold 0.9]

Each dose is graded twice: with nothing tracked, and with the tumours and the organs tracked.
"""

import argparse
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from TR4DMRILib.imaging.warp import resample, sample

TUMOURS = ("liver", "on-wall", "fixed")


def organ_labels(shared, seed, amplitude, hold, grid):
    """The anatomy's model-labelled organs as they lie in the breath-hold, and their names by label."""
    simulator, anatomy = runpy.run_path(str(shared / "tools/patient.py")), shared / "data/chest-anatomy"
    patient, depth = simulator["Patient"](anatomy, seed, []), amplitude * (1 - hold)
    organs = {"lung": simulator["LUNGS"], "liver": [5], "kidneys": [2, 3], "heart": [51], "stomach": [6], "cord": [79]}
    masks = np.array([np.isin(patient.labels, list(numbers)) for numbers in organs.values()], np.float32)
    held, own = (
        simulator["pull"](*patient.state(0.8 * depth, depth), patient.surface, masks)[0],
        tr.read_volume(anatomy / "ct.nii.gz").grid,
    )
    labels = np.where(held.max(axis=0) >= 0.5, held.argmax(axis=0) + 1, 0).astype(np.float32)
    labels = np.rint(resample(tr.Volume(labels, own), grid).array).astype(np.uint8)
    return tr.Volume(labels, grid), {
        number: name for number, name in enumerate(organs, start=1) if (labels == number).any()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    for name, default in {"seed": 0, "amplitude": 22.0, "hold": 0.35}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    given = parser.parse_args()
    case, tools = given.out / "case", given.shared / "tools"
    if not (case / "truth/tumours.json").exists():
        flags = [f"--{name}={getattr(given, name)}" for name in ("seed", "amplitude", "hold")]
        subprocess.run(
            [sys.executable, tools / "patient.py", given.shared / "data/chest-anatomy", case, *flags], check=True
        )
    if not (given.out / "bare").exists():
        tr.reconstruct(case / "bh.nii.gz", case / "fb.nii.gz", out=given.out / "bare", compact=True)
    shutil.rmtree(given.out / "tracked", ignore_errors=True)
    bare, tracked = tr.Result(given.out / "bare"), tr.Result(shutil.copytree(given.out / "bare", given.out / "tracked"))
    names, truth = list(json.loads((case / "truth/tumours.json").read_text())), np.load(case / "truth/points.npz")
    for name in (each for each in TUMOURS if each in names):
        tr.track(
            tracked,
            mask=case / "truth/tumours.nii.gz",
            structure=str(names.index(name) + 1),
            name=name,
            drawn_on="reference",
        )
    labels, organs = organ_labels(given.shared, given.seed, given.amplitude, given.hold, bare.reference.grid)
    for organ in tr.track(tracked, mask=labels, organ=[f"{number}={name}" for number, name in organs.items()]):
        if organ.name in truth:
            at_rest = sample(organ.mask, truth[f"held_{organ.name}"]) >= 0.5
            points = truth[organ.name][:, at_rest].reshape(-1, 3)
            points = points[bare.reference.grid.contains(points)]
            held = [np.mean(sample(mask, points) >= 0.5) for mask in (organ.mask, organ.envelope, organ.prv)]
            print(
                "{}: of its true positions, {:.1%} lie in the mask, {:.1%} in the envelope, {:.1%} in the PRV".format(
                    organ.name, *held
                )
            )
    grader = runpy.run_path(str(tools / "dose.py"))
    for name in (each for each in TUMOURS if each in names):
        grader["write"](case, name)
        for title, result in (("nothing tracked", bare), ("tracked", tracked)):
            tr.dose(result, case / "dose.nii.gz", name=name)
            print(f"{name}, {title}: {grader['grade'](case, name, result.folder / f'doses/{name}.nrrd')}")


if __name__ == "__main__":
    main()
