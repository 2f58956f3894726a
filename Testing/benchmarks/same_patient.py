"""How far the check of anatomy sets a patient's own T2 apart from other people's.

    python -m Testing.benchmarks.same_patient --data ../shared/data [--method A] [--carried] CASE [CASE ...]

A CASE is a folder with bh.nii.gz and t2_*.nii.gz, from ``../shared/tools/patient.py``, whose patients all have one
anatomy. The hard phantom and real scans are added. Other people's images are laid centre on centre.
"""

import argparse
import collections
import itertools
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import TR4DMRILib as tr
from Testing.benchmarks.contrasts import MAPS, noisy
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.photometry import normalised
from TR4DMRILib.methods.carry_alignment import Aligner
from TR4DMRILib.methods.carry_inputs import CarriedImage
from TR4DMRILib.methods.carry_request import carry_requests
from TR4DMRILib.methods.reconstruct.same_anatomy import AnatomyMatch
from TR4DMRILib.phantom.scans.study import Study
from TR4DMRILib.registration.api import BetweenContrasts


def coarse(image, mm=3.0):
    return axial_order(coarsen(image, image.grid.with_spacing(np.maximum(image.grid.spacing, mm))))


def remapped(image, name):
    return image.with_array(noisy(np.interp(normalised(image.array), *MAPS[name]), 0.03, 0))


def shifted(image, mm):
    return tr.Volume(image.array, image.grid.shifted(mm))


def turned(image, degrees):
    turn = Rotation.from_euler("xz", (degrees / 2, degrees), degrees=True).as_matrix()
    grid = image.grid
    return tr.Volume(image.array, tr.Grid.centred(grid.shape, grid.spacing, grid.centre, grid.axes @ turn))


def slab(image, start, stop):
    """Axial slices between two shares of the height."""
    first, last = (round(share * image.grid.shape[0]) for share in (start, stop))
    return tr.Volume(image.array[first:last], image.grid.window((first, 0, 0), (last, *image.grid.shape[1:])))


def people(data, cases):
    """For each scan: whose it is, its name, its breath-hold, and images in another contrast."""
    for case in cases:
        bins = sorted(case.glob("t2_*.nii.gz"))[:2]
        yield "chest", case.name, tr.read_volume(case / "bh.nii.gz"), list(map(tr.read_volume, bins))
    for seed in (1, 2):
        study = Study(tr.PhantomSettings(size="small", hard=True, seed=seed, frames=2))
        yield f"phantom-{seed}", f"phantom-{seed}", study.bh, study.t2[::2]
    for name in ("liver-18", "liver-23", "lung-popi"):
        folder = data / "landmarks" / name
        frames = tr.read_series(folder / ("fb.nii.gz" if name == "lung-popi" else "phases.nii.gz"))
        deep = frames[len(frames) // 2]
        yield name, name, tr.read_volume(folder / "bh.nii.gz"), [remapped(deep, each) for each in MAPS]
    first, second = (tr.read_volume(f"{data}/scanner-files/philips-abdomen#{each}") for each in ("401", "501:echo1"))
    yield "abdomen", "abdomen-1", first, [second]
    yield "abdomen", "abdomen-2", second, [first]
    for path in sorted((data / "mr-torsos").glob("torso-????.nii.gz")):
        yield path.name[:10], path.name[:10], (image := tr.read_volume(path)), [remapped(image, "reversed")]


def pairs(data, cases):
    """The kind, a name, a breath-hold and a T2."""
    scans = [(who, name, coarse(bh), list(map(coarse, others))) for who, name, bh, others in people(data, cases)]
    for _, name, bh, others in scans:
        for number, other in enumerate(others):
            yield "own", f"{name} {number}", bh, other
        yield "own, slab", name, bh, slab(others[-1], 0.25, 0.6)
        yield "own, shifted", f"{name} down", bh, shifted(others[-1], (10, 10, -30))
        yield "own, shifted", f"{name} aside", bh, shifted(others[0], (30, -20, 0))
        poor = coarsen(others[0], others[0].grid.with_spacing(np.maximum(others[0].grid.spacing, (8, 4, 4))))
        yield "own, poor", name, bh, turned(poor.with_array(noisy(normalised(poor.array), 0.12, 1)), 5)
    each_once = {who: (bh, others[0]) for who, _, bh, others in scans}
    for number, ((one, (bh, _)), (two, (held, other))) in enumerate(itertools.permutations(each_once.items(), 2)):
        other = shifted(held if number % 2 else other, bh.grid.centre - held.grid.centre)
        kind = "other, alike" if one[:7] == two[:7] == "phantom" else "other"
        yield kind, f"{one} {two}", bh, slab(other, 0.25, 0.6) if number % 5 == 4 else other


def as_t2(bh, other, method):
    pair = (other, bh) if method == "A" else (bh, other)
    found = AnatomyMatch.of(bh, other, BetweenContrasts(target_is_t1=method == "A").whole_body(*pair))
    return found.patient + ", after a shift" * bool(found.apart_mm), found.ratio


def as_carried(bh, other):
    """What the alignment of carried images makes of it, with its agreement."""
    (request,) = carry_requests({"other": other}, None, (), None)
    try:
        found = Aligner(bh, None).registered(CarriedImage(request, other, None, {}, []))
    except tr.InputError:
        return "refused", np.nan
    is_flagged = any("shares little anatomy" in text or "than a breath explains" in text for text in found.warnings)
    return "flagged" if is_flagged else "passed", found.record["agreement"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path, nargs="+")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--method", choices="AB", default="B")
    parser.add_argument("--carried", action="store_true", help="give other people's images as carried ones instead")
    parser.add_argument("--every", type=int, default=1, help="try only every so many pairs")
    arguments, found = parser.parse_args(), collections.defaultdict(list)
    for kind, name, bh, other in itertools.islice(pairs(arguments.data, arguments.cases), 0, None, arguments.every):
        if not arguments.carried or kind.startswith("other"):
            outcome, figure = as_carried(bh, other) if arguments.carried else as_t2(bh, other, arguments.method)
            found[kind, outcome].append(figure)
            print(f"{kind:14}{name:24}{figure:.2f} {outcome}", flush=True)
    for (kind, outcome), figures in sorted(found.items()):
        print(f"{kind}: {len(figures)} {outcome}, {min(figures):.2f} to {max(figures):.2f}")


if __name__ == "__main__":
    main()
