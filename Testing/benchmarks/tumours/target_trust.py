"""What tracking says of each tumour of a simulated case, beside the truth. The result is copied, and left as it is.

The case holds truth/tumours.nii.gz on the breath-hold, truth/tumours.json and the centres in truth/points.npz.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import TR4DMRILib as tr


def describe(result, mask, moves_mm):
    try:
        target = tr.track(result, mask=mask, drawn_on="reference")
    except tr.InputError as error:
        return f"refused: {error.cause}"
    errors = np.linalg.norm(target.path_mm - tr.centre_of_mass(mask) - moves_mm, axis=1)
    verdicts = np.array(target.frame_verdicts)
    wrong = (
        np.sum((errors > 3) & (verdicts == "pass")),
        np.sum((errors > 10) & (verdicts != "fail")),
        np.sum((errors < 1.5) & (verdicts != "pass")),
    )
    points = (mask.grid.to_world(np.argwhere(mask.array)) + moves_mm[:, None]).reshape(-1, 3)
    index = np.clip(np.rint(mask.grid.to_index(points)).astype(int), 0, np.array(mask.grid.shape) - 1)
    held = (itv.array[tuple(index.T)].mean() for itv in (target.itv, target.itv_uncertainty))
    return (
        f"{errors.mean():6.1f}{errors.max():6.1f}{np.median(target.uncertainty_mm):8.1f}"
        f"{np.mean(errors <= target.uncertainty_mm):8.0%}{target.visibility:>10}{target.verdict:>8}"
        + "{:6}{:4}{:4}{:9.1%}{:8.1%}".format(*wrong, *held)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("result", type=Path)
    arguments = parser.parse_args()
    truth = arguments.case / "truth"
    labels, points = tr.read_volume(truth / "tumours.nii.gz"), np.load(truth / "points.npz")
    print(
        "Error in mm (mean, worst); median radius and errors within it; visibility and verdict; frames that pass over"
    )
    print(
        "3 mm, do not fail over 10 mm, and do not pass under 1.5 mm; the tumour held by the ITV, and with uncertainty"
    )
    with tempfile.TemporaryDirectory() as folder:
        result = tr.Result(shutil.copytree(arguments.result, Path(folder) / "result"))
        for number, name in enumerate(json.loads((truth / "tumours.json").read_text())):
            moves = points["tumours"][: len(result.frames), number] - points["held_tumours"][number]
            print(f"{name:10}{describe(result, labels.with_array(labels.array == number + 1), moves)}", flush=True)


if __name__ == "__main__":
    main()
