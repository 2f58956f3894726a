"""Models and cines for the benchmarks of guide, made with the tools in ../shared and kept in a scratch folder."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from TR4DMRILib.imaging.warp import sample

SHARED = Path("../shared")
_PHASES = 10


@dataclass(frozen=True)
class Treatment:
    """One simulated patient, and the tumour that the planes pass through."""

    seed: int
    tumour: str = "liver"
    hold: float = 0.35
    differ: str = ""

    def cine(self, scratch, shared=SHARED):
        """The folder of the later scan, with its truth."""
        folder = scratch / f"treatment-{self.seed}-{self.tumour}"
        if not (folder / "truth/tumours.json").exists():
            self._run(shared, "treatment.py", folder, "--tumour", self.tumour)
        return folder

    def model(self, scratch, shared=SHARED):
        """The result of the breath-hold and 3D cine."""
        out, study = scratch / f"model-{self.seed}", scratch / f"patient-{self.seed}"
        if not (out / "result.json").exists():
            if not (study / "truth/tumours.json").exists():
                self._run(shared, "patient.py", study, "--differ", self.differ)
            tr.reconstruct(study / "bh.nii.gz", study / "fb.nii.gz", out=out, compact=True)
        return tr.Result(out)

    def sorted_model(self, scratch, shared=SHARED):
        """The result of ten sorted phases of one breath. Its reference is a phase at the breath-hold's depth."""
        out = scratch / f"sorted-{self.seed}"
        if not (out / "result.json").exists():
            sys.path.insert(0, str(shared / "tools"))
            from patient import MM, Patient

            patient, random = Patient(shared / "data/chest-anatomy", self.seed, []), np.random.default_rng(self.seed)
            first = np.arcsin((self.hold / 0.88) ** 0.25)  # where the breath passes that depth

            def out_mm(angle):
                return 22 * (1 - 0.88 * np.sin(angle) ** 4)

            def phase(n):
                angle = first + np.pi * n / _PHASES
                lag, loop = out_mm(angle - 0.11 * (n > 0)), (out_mm(angle + 0.38) - out_mm(angle - 0.38)) * (n > 0)
                image = patient.render(patient.state(0.8 * lag, out_mm(angle), loop), 0.15)[0][11:]
                return np.hypot(image + random.normal(0, 25, image.shape), random.normal(0, 25, image.shape))

            arrays = np.array([phase(n) for n in range(_PHASES)], np.float32)
            affine = np.diag([MM, MM, MM, 1.0])
            affine[:3, 3] = patient.origin + np.array((0, 0, 11 * MM))
            tr.phases(tr.Series.from_arrays(arrays, tr.Grid(arrays.shape[1:], affine)), reference=0, out=out)
        return tr.Result(out)

    def _run(self, shared, tool, folder, *more):
        arguments = [shared / "data/chest-anatomy", folder, "--seed", self.seed, "--hold", self.hold, *more]
        subprocess.run([sys.executable, "-B", *map(str, [shared / "tools" / tool, *arguments])], check=True)


def real_liver(name, scratch, shared=SHARED):
    """The result of phases 0 and 1, the middle sagittal slice of phase 2, and the folder with the landmarks."""
    folder, out = shared / "data/landmarks" / name, scratch / f"model-{name}"
    phases = tr.read_series(folder / "phases.nii.gz")
    if not (out / "result.json").exists():
        tr.phases(phases.select([0, 1]), reference=0, out=out)
    grid, across = phases.grid, np.arange(3) == np.abs(phases.grid.axes[:, 0]).argmax()
    start = np.array(grid.shape) // 2 * across
    stop = np.where(across, start + 1, grid.shape)
    return tr.Result(out), tr.Volume(phases[2].array[tuple(map(slice, start, stop))], grid.window(start, stop)), folder


def errors(result, folder, rows=None):
    """By group, the (frame, point) errors and the stated radii. ``rows`` are the truth's for the result's frames."""
    with np.load(folder / "truth/points.npz") as file:
        truth = dict(file)
    groups, found = [name for name in truth if not name.startswith("held_")], {}
    rows = range(len(result.frames)) if rows is None else rows
    for frame, row in enumerate(rows):
        points = np.concatenate([truth[name][row] for name in groups])
        missed = result.move(points, frame, "reference") - np.concatenate([truth[f"held_{name}"] for name in groups])
        both = np.array([np.linalg.norm(missed, axis=1), sample(result.uncertainty(frame), points)])
        ends = np.cumsum([truth[name].shape[1] for name in groups])[:-1]
        for name, part in zip(groups, np.split(both, ends, axis=1), strict=True):
            found.setdefault(name, []).append(part)
    return {name: np.moveaxis(parts, 1, 0) for name, parts in found.items()}
