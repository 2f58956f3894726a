"""A case of `make_cases` with its result, and where each group of points truly is in the result's images."""

import json
from dataclasses import dataclass

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks import methods
from Testing.benchmarks.trust.make_cases import WAYS_IN
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.hard.physique import TUMOUR_NAMES
from TR4DMRILib.phantom.hard.truth import held_points
from TR4DMRILib.phantom.scans.study import Study

_EVERY = 6  # of the phantom's points


@dataclass(frozen=True)
class Trial:
    """``held`` (n, 3) are on the reference and ``points`` (frames, n, 3) in the frames. ``tumours`` are masks by name.

    All of patient.py's patients are one ``subject``, since they have one anatomy.
    """

    name: str
    subject: str
    result: tr.Result
    held: dict
    points: dict
    tumours: dict

    @property
    def is_real(self):
        return "tumours" not in self.held

    @property
    def moved(self):
        """The frames that are not the reference itself."""
        return [n for n in range(len(self.result.frames)) if self.result.motion(n).vectors.any() and self._differs(n)]

    def _differs(self, frame):
        return any((self.points[group][frame] != held).any() for group, held in self.held.items())


def trials(cases, results, names=()):
    """Each case is reconstructed into ``results``, unless it is there. A real liver also comes as sorted phases."""
    for case in sorted(cases.iterdir()):
        if names and case.name not in names:
            continue
        way, _, seed = case.name.rpartition("-")
        if way in WAYS_IN:
            yield _of_one_breath(case, results / case.name, way, int(seed))
            continue
        # Deep patients get the T2 bin that is furthest from their breath-hold.
        t2 = list(case.glob("t2_exhale.nii.gz" if way == "deep" else "t2_mid.nii.gz"))
        if not (out := results / case.name).exists():
            tr.reconstruct(case / "bh.nii.gz", case / "fb.nii.gz", t2, out=out, compact=True)
        yield _with_points(case, out)
        if (case / "phases.nii.gz").exists():
            if not (out := results / f"{case.name}-phases").exists():
                tr.phases(case / "phases.nii.gz", reference=0, out=out)
            yield _with_points(case, out)


def _with_points(case, out):
    with np.load(case / "truth/points.npz") as truth:
        held = {name.removeprefix("held_"): truth[name] for name in truth if name.startswith("held_")}
        points = {name: truth[name] for name in held}
    subject, tumours = case.name, {}
    if "tumours" in held:
        labels, subject = tr.read_volume(case / "truth/tumours.nii.gz"), subject if "hard" in subject else "patient.py"
        names = json.loads((case / "truth/tumours.json").read_text())
        tumours = {name: labels.with_array(labels.array == n) for n, name in enumerate(names, start=1)}
    return Trial(out.name, subject, tr.Result(out), held, points, tumours)


def _of_one_breath(case, out, way, seed):
    """A sorted phase is no one moment, so its truth is the depth of diaphragm and chest that its motion fits best.

    That leaves out how well the sorting kept the depth of the breath, which the radius does not claim to cover.
    """
    if not out.exists():
        tr.phases(case / "phases.nii.gz", out=out) if way == "phases" else getattr(methods, way)(case, out)
    result, study = tr.Result(out), Study(tr.PhantomSettings(hard=True, seed=seed, size="small"))
    torso, depths = study.torso, np.array([state.diaphragm_mm for state in study.states])
    usual = depths.mean() if result.schema.reference_kind == "mid-position" else np.percentile(depths, 10)
    rest, groups = BreathState.held(float(usual)), held_points(study)
    groups = {name: points[:: 1 if name == "tumours" else _EVERY] for name, points in groups.items()}
    ends, start = np.cumsum([len(each) for each in groups.values()])[:-1], np.concatenate(list(groups.values()))
    held, frames = torso.carry(start, study.bh_state, rest), []

    def moved(depth):
        return torso.carry(held, rest, BreathState(*depth))

    for frame in range(len(result.frames)):
        found, depth = result.move(held, "reference", frame), np.array([usual, rest.chest_mm])
        for _ in range(3):  # Gauss-Newton
            here = moved(depth)
            slopes = np.transpose([(moved(depth + step) - here).ravel() for step in np.eye(2)])
            depth = depth + np.linalg.lstsq(slopes, (found - here).ravel())[0]
        frames.append(moved(depth))
    points = dict(zip(groups, np.split(np.array(frames), ends, axis=1), strict=True))
    contrast, grid = "t2" if way in ("slices", "rcaspr") else "t1", result.reference.grid
    tumours = {name: torso.tumour_mask(n, grid, rest, contrast) for n, name in enumerate(TUMOUR_NAMES)}
    return Trial(
        case.name, f"hard-{seed}", result, dict(zip(groups, np.split(held, ends), strict=True)), points, tumours
    )
