"""Holds the paths, radii and verdicts of tracked tumours against the truth.

    python -m Testing.benchmarks.trust.targets CASES RESULTS [NAME ...]

Each case with tumours in CASES is reconstructed into RESULTS, unless it is there. Its tumours are followed from their
true masks and, where the case has T2, also from a seed on a T2 frame.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from TR4DMRILib.analysis.tumour.following import follow
from TR4DMRILib.analysis.tumour.measuring import measure
from TR4DMRILib.core.progress import SILENT
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.methods.track_outline import from_mask, from_seed


@dataclass(frozen=True)
class Score:
    case: str
    name: str
    errors: np.ndarray
    record: dict

    @property
    def distances(self):
        return np.linalg.norm(self.errors, axis=1)

    def __str__(self):
        record, mm = self.record, self.distances
        stored = np.linalg.norm(self.errors - record["corrections_mm"], axis=1)
        return (
            f"{self.case:14}{self.name:24}{stored.mean():6.2f}{mm.mean():6.2f}{mm.max():6.2f}"
            f"{np.median(record['uncertainty_mm']):7.2f}{np.mean(mm <= record['uncertainty_mm']):6.0%}"
            f"{record['visibility']:>10}{record['verdict']:>8} {''.join(word[0] for word in record['frame_verdicts'])}"
        )


def reconstructed(case, folder):
    """Deep patients get the T2 bin that is furthest from their breath-hold."""
    if not folder.exists():
        t2 = [case / "t2_exhale.nii.gz"] if "deep" in case.name else list(case.glob("t2_mid.nii.gz"))
        tr.reconstruct(case / "bh.nii.gz", case / "fb.nii.gz", t2, out=folder, compact=True)
    return tr.Result(folder)


def scored(case, name, result, outlined, truth):
    followed = follow(result, outlined.shape, outlined.placing_mm, SILENT)
    record = measure(result, outlined.shape, followed, tr.TrackSettings()).record
    return Score(case, name, followed.path_mm - truth, record)


def drawn_on_t2(result, mask, guess):
    """The true shape, where the first T2 frame shows the tumour: at the bright blob of its size nearest a guess."""
    shape = mask.grid.to_world(np.argwhere(mask.array)) - tr.centre_of_mass(mask)
    shape, image = shape[:: len(shape) // 300 + 1], result.series("t2")[0]
    places = guess + tr.Grid.centred((17, 17, 17), 2.0).points().reshape(-1, 3)
    brightness = [
        np.minimum(sample(image, place + shape), 600).mean() - sample(image, place + 1.5 * shape).mean()
        for place in places
    ]
    return from_seed(result, places[np.argmax(brightness)], (), (), None, 0, "t2", tr.TrackSettings())


def scores(case, result):
    labels, points = tr.read_volume(case / "truth/tumours.nii.gz"), np.load(case / "truth/points.npz")
    for number, name in enumerate(json.loads((case / "truth/tumours.json").read_text())):
        mask = labels.with_array(labels.array == number + 1)
        truth = tr.centre_of_mass(mask) + points["tumours"][:, number] - points["held_tumours"][number]
        yield scored(case.name, name, result, from_mask(result, mask, None, (None, False), "reference", "t1"), truth)
        if "t2" in result.series_names:
            try:
                outlined = drawn_on_t2(result, mask, result.move(tr.centre_of_mass(mask), "reference", 0))
            except tr.InputError:
                continue
            if abs(outlined.shape.gtv.array.sum() / mask.array.sum() - 1) < 0.3:  # else it is the growing that is wrong
                yield scored(case.name, f"{name} on T2", result, outlined, truth)


def summary(found):
    mm, radii = (
        np.concatenate(each) for each in zip(*((s.distances, s.record["uncertainty_mm"]) for s in found), strict=True)
    )
    passed = np.concatenate([score.record["frame_verdicts"] for score in found]) == "pass"
    axes = np.concatenate(
        [np.abs(score.errors) <= np.array(score.record["axis_uncertainty_mm"], float) for score in found]
    )
    return (
        f"{len(found)} targets, mean error {mm.mean():.2f} mm, median radius {np.median(radii):.2f} mm; within the "
        f"radius {np.mean(mm <= radii):.1%}, by axis {axes.mean():.1%}; pass while over 3 mm out and outside it "
        f"{np.sum(passed & (mm > 3) & (mm > radii))} of {len(mm)}; within 1.5 mm yet no pass "
        f"{np.sum(~passed & (mm < 1.5))} of {np.sum(mm < 1.5)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("names", nargs="*")
    arguments, found = parser.parse_args(), []
    print("Mean error by the stored motion; mean and worst error of the path; median radius, and errors within it")
    for case in sorted(path.parents[1] for path in arguments.cases.glob("*/truth/tumours.json")):
        if case.name in (arguments.names or [case.name]):
            for score in scores(case, reconstructed(case, arguments.results / case.name)):
                found.append(score)
                print(score, flush=True)
    print("All:", summary(found))


if __name__ == "__main__":
    main()
