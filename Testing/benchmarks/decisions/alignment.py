"""How well `compare` lays one image of a patient on another, when the move between them is known.

    python -m Testing.benchmarks.decisions.alignment ../shared CASE OTHER_CASE

The cases are two of ``patient.py`` with other seeds and depths of breath. The later image is turned by up to 3 degrees
about each axis and shifted by up to 150 mm. Errors are at the first case's tumours, off the spine.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import TR4DMRILib as tr
from TR4DMRILib.analysis.comparison.alignment import SpineImage, match_spines
from TR4DMRILib.imaging.coarsening import coarsen


def displaced(image, seed, turn=3.0, shift=150.0):
    """The image somewhere else, and the 4 x 4 matrix that took it there."""
    random, matrix = np.random.default_rng(seed), np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(random.uniform(-turn, turn, 3), degrees=True).as_matrix()
    matrix[:3, 3] = random.uniform(-shift, shift, 3)
    return replace(image, grid=tr.Grid(image.grid.shape, matrix @ image.grid.affine)), matrix


def slab(image, start, stop):
    """The part of an axial image between two shares of its height."""
    low, high = round(start * image.grid.shape[0]), round(stop * image.grid.shape[0])
    return replace(
        image, array=image.array[low:high], grid=image.grid.window((low, 0, 0), (high, *image.grid.shape[1:]))
    )


def errors(first, other, points, seed):
    """In mm at the spine and, at most, at the points; and the lead over the next best level."""
    moved, matrix = displaced(other, seed)
    match = match_spines(SpineImage(first, "first"), SpineImage(moved, "other"))
    places = np.vstack([match.centre_mm, points])
    missed = np.linalg.norm(match.to_other(places) - places @ matrix[:3, :3].T - matrix[:3, 3], axis=1)
    return missed[0], missed[1:].max(), match.lead


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("shared", "case", "other"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    first, other = (tr.read_volume(folder / "bh.nii.gz") for folder in (given.case, given.other))
    ct = tr.read_volume(given.shared / "data/chest-anatomy/ct.nii.gz")
    ct = replace(ct, source=replace(ct.source, modality="CT"))
    tumours = np.load(given.case / "truth/points.npz")["held_tumours"]
    pairs = {
        "MR on MR": (first, other, tumours),
        "MR of 3 x 3 x 5 mm, 60% as high": (
            first,
            slab(coarsen(other, other.grid.with_spacing((5, 3, 3))), 0.1, 0.7),
            tumours,
        ),
        "T2 on T1": (first, tr.read_volume(given.other / "t2_exhale.nii.gz"), tumours),
        "MR on CT": (ct, first, tumours),
    }
    for path in sorted((given.shared / "data/mr-torsos").glob("*.nii.gz")):
        if (torso := tr.read_volume(path)).array.max() > 10:  # not a lung mask
            noise = np.random.default_rng(0).normal(0, 0.03 * np.percentile(torso.array, 99), torso.grid.shape)
            later = coarsen(torso.with_array(np.abs(torso.array + noise)), torso.grid.with_spacing(4.5))
            pairs[f"Real torso {path.name} on its noisy copy"] = (torso, later, torso.grid.centre + 60 * np.eye(3))
    for name, (one, another, points) in pairs.items():
        spine, tumour, lead = np.transpose([errors(one, another, points, seed) for seed in range(2)])
        print(f"{name}: at most {spine.max():.2f} mm at the spine, {tumour.max():.2f} mm off it; lead {lead.min():.2f}")


if __name__ == "__main__":
    main()
