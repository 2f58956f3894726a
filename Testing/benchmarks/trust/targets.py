"""Holds the paths, radii and verdicts of tracked tumours against the truth.

    python -m Testing.benchmarks.trust.targets CASES RESULTS [NAME ...]

Each tumour is followed from its true mask and, where the case has T2, also from a seed on a T2 frame. At the end the
radii of seen tumours are scaled to hold 95% of the other subjects' errors, and scored on the subject left out.
"""

import argparse
import collections
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.trust.trials import trials
from TR4DMRILib.analysis.tumour.corrections import Corrected
from TR4DMRILib.analysis.tumour.edits import Edits
from TR4DMRILib.analysis.tumour.following import follow
from TR4DMRILib.analysis.tumour.measuring import measure
from TR4DMRILib.analysis.tumour.target_masks import MaskFile
from TR4DMRILib.core.progress import SILENT
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.methods.track_outline import from_mask, from_seed

_SMEARED = ("view-shared", "windowed")


@dataclass(frozen=True)
class Score:
    case: str
    subject: str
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


def scored(trial, name, outlined, truth):
    followed = follow(trial.result, outlined.shape, outlined.placing_mm, SILENT)
    record = measure(
        trial.result, followed, Corrected.not_at_all(outlined.shape, followed), Edits(), tr.TrackSettings()
    ).record
    return Score(trial.name, trial.subject, name, followed.path_mm - truth, record)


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


def scores(trial):
    result = trial.result
    for number, (name, mask) in enumerate(trial.tumours.items()):
        centre = tr.centre_of_mass(mask)
        truth = centre + trial.points["tumours"][:, number] - trial.held["tumours"][number]
        file = MaskFile.for_result(result, mask, None, False)
        yield scored(trial, name, from_mask(result, file, None, (None, False), "reference", result.schema.main), truth)
        if "t2" in result.series_names:
            try:
                outlined = drawn_on_t2(result, mask, result.move(centre, "reference", 0))
            except tr.InputError:
                continue
            if abs(outlined.shape.gtv.array.sum() / mask.array.sum() - 1) < 0.3:  # else it is the growing that is wrong
                yield scored(trial, f"{name} on T2", outlined, truth)


def left_out(found):
    """For each subject, the factor that the others ask for, and the share of its errors within the radius then."""
    ratios = collections.defaultdict(list)
    for score in found:
        if score.record["visibility"] == "seen" and "T2" not in score.name and not score.case.startswith(_SMEARED):
            ratios[score.subject].extend(score.distances / score.record["uncertainty_mm"])
    for subject, own in ratios.items():
        others = [np.quantile(each, 0.95) for name, each in ratios.items() if name != subject] or [1.0]
        yield f"{subject}: factor {np.mean(others):.2f}, {np.mean(np.array(own) <= np.mean(others)):.1%} within"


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
    for trial in trials(arguments.cases, arguments.results, arguments.names):
        for score in scores(trial):
            found.append(score)
            print(score, flush=True)
    kinds = collections.defaultdict(list)
    for score in found:
        kinds["drawn on T2" if "T2" in score.name else score.case.rpartition("-")[0]].append(score)
    for kind, chosen in (*kinds.items(), ("All", found)):
        print(f"{kind}: {summary(chosen)}")
    print(*left_out(found), sep="\n")


if __name__ == "__main__":
    main()
