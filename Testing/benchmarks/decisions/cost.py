"""Time and memory of fifteen organs, `margins` and `dose` beside the reconstruction: 80 frames at clinical size.

    python -m Testing.benchmarks.decisions.cost

Run it on an idle Linux machine. Each time is that of the whole process, with its report.
"""

import argparse
import subprocess
import sys

import numpy as np
from scipy.special import expit

import TR4DMRILib as tr
from Testing.benchmarks.process_cost import cost_of
from Testing.benchmarks.studies import add_scratch, study_on_disk

ORGANS = (
    ((-75, 5, 70), (55, 75, 95)), ((75, 10, 70), (50, 70, 95)), ((-45, -5, -60), (85, 70, 55)),
    ((20, -30, 30), (55, 50, 55)), ((60, -20, -60), (45, 40, 50)), ((95, 40, -55), (25, 45, 50)),
    ((-65, 45, -125), (28, 25, 50)), ((65, 45, -120), (28, 25, 50)), ((10, -10, -105), (60, 15, 15)),
    ((0, 75, 0), (6, 6, 170)), ((0, 30, 70), (9, 8, 100)), ((18, 40, 0), (14, 14, 150)),
    ((0, 5, 135), (10, 10, 35)), ((-35, -20, -125), (15, 15, 35)), ((30, -50, -145), (90, 35, 25)),
)  # fmt: skip
"""Centres from the image's, and radii, in LPS mm: lungs, liver, heart and eleven smaller ones, of about 7 litres."""


def write_inputs(folder, grid, tumour_mm):
    labels, points = np.zeros(grid.shape, np.uint8), grid.points() - grid.centre.astype(np.float32)
    for number, (centre, radii) in enumerate(ORGANS, start=1):
        labels[np.sum(((points - np.float32(centre)) / np.float32(radii)) ** 2, axis=-1) <= 1] = number
    tr.write_volume(folder / "organs.nii.gz", tr.Volume(labels, grid))
    planned = tr.Grid.centred((150, 120, 170), 2.5, grid.centre)
    outside = np.linalg.norm(planned.points() - tumour_mm, axis=-1) - 25
    gy = 50 * expit((3 - outside) / 2.5) + 12 * np.exp(-np.maximum(outside, 0) / 30)
    tr.write_volume(folder / "planned.nii.gz", tr.Volume(gy, planned))


def timed(title, *words):
    cost = cost_of(
        [sys.executable, "-m", "TR4DMRILib", *words, "--progress", "none"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    print(f"{title}: {cost.seconds:.1f} s, {cost.processor_s:.1f} processor seconds, {cost.peak_gb:.2f} GB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_scratch(parser)
    scratch = parser.parse_args().scratch
    study, folder = study_on_disk(scratch, tr.PhantomSettings())
    out, seed = scratch / "decisions", (-68, 14, 57)
    inputs = ["--bh", folder / "bh.nii.gz", "--fb", folder / "fb.nii.gz", "--t2", *sorted(folder.glob("t2_*.nii.gz"))]
    for title, flags in (("reconstruct", ()), ("reconstruct --compact", ("--compact",))):
        timed(title, "reconstruct", *inputs, "--out", out, "--overwrite", *flags)
    target = tr.track(out, seed=seed)
    write_inputs(scratch, study.bh.grid, np.array(target.statistics["mid_position_mm"]))
    timed("dose, one target", "dose", out, "--dose", scratch / "planned.nii.gz")
    timed("track, 15 organs", "track", out, "--mask", scratch / "organs.nii.gz", "--organ", "all")
    timed("margins, with the organs", "margins", out)
    timed("dose, with the organs", "dose", out, "--dose", scratch / "planned.nii.gz")


if __name__ == "__main__":
    main()
