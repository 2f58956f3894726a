"""Landmark errors of TR4DMRI and of each peer, at three settings and with the cavity's mask, on the same frames.

A case is a folder with bh.nii.gz, fb.nii.gz and truth/points.npz: real landmarks, a simulated patient, or the hard
phantom. An error is how far the field leaves a frame's point from its place on the breath-hold, in millimetres.
The peers' mask is truth/cavity.nii.gz where there is one, and otherwise the cavity of our own result.
"""

import argparse
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.peer_rows import add_peer_options, peer_rows
from Testing.benchmarks.studies import add_scratch
from TR4DMRILib.imaging.fields import field_at

REAL = Path("../shared/data/landmarks")


class Case:
    def __init__(self, folder):
        self.folder = folder
        with np.load(folder / "truth/points.npz") as truth:
            self.held = {name.removeprefix("held_"): truth[name] for name in truth if name.startswith("held_")}
            self.points = {name: truth[name] for name in self.held}
        self.bh, self.cine = tr.read_volume(folder / "bh.nii.gz"), tr.read_series(folder / "fb.nii.gz")
        distances = [np.linalg.norm(self.points[name] - held, axis=2).mean(axis=1) for name, held in self.held.items()]
        travel = np.mean(distances, axis=0)
        self.moved = [int(frame) for frame in np.argsort(travel, kind="stable") if travel[frame] > 0]
        """The frames that are not the breath-hold itself, from the nearest to the farthest."""

    def frames(self, count):
        """Up to ``count`` frames, evenly spread by distance from the breath-hold. The farthest is always one."""
        ranks = np.ceil(np.arange(1, count + 1) / count * len(self.moved)).astype(int) - 1
        return sorted({self.moved[rank] for rank in ranks})

    def scores(self, fields):
        """The mean error of each group, and of the worst tumour, from a field for each of some frames."""
        scores = {}
        for name, held in self.held.items():
            points = self.points[name]
            errors = np.linalg.norm([points[n] + field_at(u, points[n]) - held for n, u in fields.items()], axis=2)
            scores[name] = float(errors.mean())
            if name == "tumours":
                scores["worst tumour"] = float(errors.mean(axis=0).max())
        return scores

    def result(self, results):
        """Our reconstruction with the default settings, made if it is not there yet."""
        out = results / self.folder.resolve().name
        if (out / "result.json").exists():
            return tr.Result(out)
        return tr.reconstruct(self.folder / "bh.nii.gz", self.folder / "fb.nii.gz", out=out)

    def cavity(self, results):
        if (true := self.folder / "truth/cavity.nii.gz").exists():
            return tr.read_volume(true)
        result = self.result(results)
        return result.volume("cavity") if "cavity" in result.volume_names else None


def report(case, arguments):
    def show(label, scores):
        print(f"  {label:36}", *(f"{name} {mm:.2f} " for name, mm in scores.items()), flush=True)

    frames, results = case.frames(arguments.frames), arguments.results or arguments.scratch / "landmarks"
    print(f"{case.folder.resolve().name}, frames {frames}")
    show("No motion", case.scores(dict.fromkeys(frames, tr.Field.zero(case.cine.grid))))
    if "ours" in arguments.rows:
        result = case.result(results)
        for label, chosen in (("TR4DMRI, all frames", case.moved), ("TR4DMRI", frames)):
            show(label, case.scores({frame: result.motion(frame) for frame in chosen}))
    cavity = case.cavity(results) if "masked" in arguments.rows else None
    if "masked" in arguments.rows and cavity is None:
        print("  No cavity is known, so there are no rows with a mask")
    for label, scores in peer_rows(case.bh, case.cine, frames, cavity, case.scores, arguments):
        show(label, scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help=f"default: every case in {REAL}")
    parser.add_argument("--frames", type=int, default=2, help="how many frames of each case the peers get")
    parser.add_argument("--results", type=Path, help="holds our result for each case under its name; empty it to renew")
    add_peer_options(parser)
    add_scratch(parser)
    arguments = parser.parse_args()
    folders = arguments.cases or sorted(path.parents[1] for path in REAL.glob("*/truth/points.npz"))
    if not folders:
        parser.error(f"there are no cases in {REAL}; name some")
    for folder in folders:
        report(Case(folder), arguments)


if __name__ == "__main__":
    main()
