"""The histogram figures of `dose` on the shapes of Nelms et al. (Med Phys 2015), against their exact values.

    python -m Testing.benchmarks.decisions.histograms ../shared/data/plans/dvh-analytic

Each shape is tracked from its structure set, as a target and as an organ, in a still result with voxels of 2 mm.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from Testing.analysis.moving_ball import write_result

FIGURES = {"volume_ml": "volume_ml", "Dmean": "mean", "D95": "D95", "D5": "D5"}


def percent_errors(folder, scratch, every=1):
    """By kind of structure, (cases, 4) errors in percent of the exact value."""
    with (folder / "analytic.csv").open(encoding="utf-8") as file:
        cases = list(csv.DictReader(file))[::every]
    grid = tr.Grid.centred((30, 30, 30), 2.0, centre=(0.3, -0.7, 0.5))
    errors = {"target": [], "organ": []}
    for number, case in enumerate(cases):
        result = write_result(scratch / str(number), np.zeros((2, 3)), grid=grid)
        given = {"mask": folder / case["structures"], "registration": "identity", "drawn_on": "reference"}
        tr.track(result, **given, name="target")
        tr.track(result, **given, organ="all")
        dose = tr.dose(result, folder / case["dose"], registration="identity", figures="D5")
        for structure in dose.record["structures"].values():
            found = {name: each["accumulated"] for name, each in structure["figures"].items()} | structure
            errors[structure["kind"]].append(
                [100 * (found[own] / float(case[key]) - 1) for key, own in FIGURES.items()]
            )
    return {kind: np.array(each) for kind, each in errors.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    with tempfile.TemporaryDirectory() as scratch:
        for kind, errors in percent_errors(parser.parse_args().folder, Path(scratch)).items():
            print(f"As {kind}s: {np.sum(np.abs(errors) <= 3)} of {errors.size} figures within 3%")
            for name, each in zip(FIGURES, errors.T, strict=True):
                print(f"  {name}: {np.sum(np.abs(each) <= 3)} of {len(each)}; {each.min():+.1f} to {each.max():+.1f}%")


if __name__ == "__main__":
    main()
