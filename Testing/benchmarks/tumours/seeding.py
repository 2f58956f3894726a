"""Dice of grown tumours against their contours: from one click, and after each of three corrections.

The folder holds NAME.nii.gz with NAME-gtv.nii.gz. Or it is a simulated case, with bh.nii.gz and truth/tumours.nii.gz.
Or it is a labelled chest CT, ct.nii.gz with labels.nii.gz, in which tumours are planted.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage

import TR4DMRILib as tr
from Testing.benchmarks.tumours.planted import planted
from TR4DMRILib.analysis.seeding.growing import grow_region
from TR4DMRILib.analysis.trust.surface import cropped


def cases(folder):
    """The image and the true mask, by name."""
    if (folder / "truth").is_dir():
        image, labels = tr.read_volume(folder / "bh.nii.gz"), tr.read_volume(folder / "truth/tumours.nii.gz")
        numbers = np.unique(labels.array)[1:]
        return {f"{folder.name} {n:.0f}": (image, labels.with_array(labels.array == n)) for n in numbers}
    masks = {
        path.name.removesuffix("-gtv.nii.gz"): tr.read_volume(path) for path in sorted(folder.glob("*-gtv.nii.gz"))
    }
    return {
        name: (tr.read_volume(folder / f"{name}.nii.gz"), mask.with_array(mask.array > 0))
        for name, mask in masks.items()
    }


def score(image, truth, offset=(0, 0, 0), corrections=3):
    """The first click is ``offset`` radii from the centre, and each other in the middle of the thickest error."""
    radius = (750 / np.pi * truth.array.sum() * truth.grid.voxel_ml) ** (1 / 3)
    seed, clicks, found = tr.centre_of_mass(truth) + radius * np.array(offset), {"include": [], "exclude": []}, []
    for _ in range(corrections + 1):
        try:
            mask = grow_region(image, seed, **clicks).mask
        except tr.InputError:
            return [0.0] * (corrections + 1)
        found.append(tr.dice(mask, truth))
        errors = {"include": truth.array & ~mask.array, "exclude": mask.array & ~truth.array}
        middles = [(*_middle(truth.with_array(error)), kind) for kind, error in errors.items() if error.any()]
        if middles:
            _, point, kind = max(middles, key=lambda middle: middle[0])
            clicks[kind].append(point)
    return found


def _middle(error):
    """The depth and place of its deepest voxel. Of equals, the one with most error round it."""
    part = cropped(error, 6.0)
    depth = ndimage.distance_transform_edt(part.array, sampling=part.grid.spacing)
    depth += ndimage.gaussian_filter(part.array.astype(float), 3 / part.grid.spacing) * part.array
    return depth.max(), part.grid.to_world(np.unravel_index(depth.argmax(), depth.shape))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", default=[Path("../shared/data/tumours")])
    parser.add_argument("--corrections", type=int, default=3)
    parser.add_argument("--planted", type=int, default=30, help="how many, in a labelled CT")
    parser.add_argument("--seed", type=int, default=1, help="of those; seed 0 was used in development")
    arguments = parser.parse_args()
    rows = {}
    print(f"{'':24}from the centre, by corrections | a third of a radius off it, mean and least (0: refused)")
    for folder in arguments.folders:
        is_ct = (folder / "labels.nii.gz").is_file()
        for name, case in planted(folder, arguments.planted, arguments.seed) if is_ct else cases(folder).items():
            ways = np.concatenate([np.eye(3), -np.eye(3)])
            off = [score(*case, way / 3, 0)[0] for way in (ways[[len(rows) % 6]] if is_ct else ways)]
            rows[name] = [*score(*case, corrections=arguments.corrections), np.mean(off), min(off)]
            print(f"{name:24}" + "".join(f"{value:7.3f}" for value in rows[name]), flush=True)
    print(f"{'mean':24}" + "".join(f"{value:7.3f}" for value in np.mean(list(rows.values()), axis=0)))


if __name__ == "__main__":
    main()
