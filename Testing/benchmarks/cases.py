"""A folder with bh.nii.gz, fb.nii.gz and truth/points.npz: real landmarks, a simulated patient, or the hard phantom."""

import numpy as np

import TR4DMRILib as tr
from TR4DMRILib.imaging.fields import field_at

PLACING_MM = 2.5
"""Real landmarks are placed on thick slices, so this is allowed on top of a stated radius, in quadrature."""


class Case:
    def __init__(self, folder):
        self.folder = folder
        with np.load(folder / "truth/points.npz") as truth:
            self.held = {name.removeprefix("held_"): truth[name] for name in truth if name.startswith("held_")}
            self.points = {name: truth[name] for name in self.held}
        self.is_real = "tumours" not in self.held
        self.bh, self.cine = tr.read_volume(folder / "bh.nii.gz"), tr.read_series(folder / "fb.nii.gz")
        distances = [np.linalg.norm(self.points[name] - held, axis=2).mean(axis=1) for name, held in self.held.items()]
        travel = np.mean(distances, axis=0)
        self.moved = [int(frame) for frame in np.argsort(travel, kind="stable") if travel[frame] > 0]
        """The frames that are not the breath-hold itself, from the nearest to the farthest."""

    def frames(self, count):
        """Up to ``count`` frames, evenly spread by distance from the breath-hold. The farthest is always one."""
        ranks = np.ceil(np.arange(1, count + 1) / count * len(self.moved)).astype(int) - 1
        return sorted({self.moved[rank] for rank in ranks})

    def errors(self, frame, field):
        """For each group, how far the field leaves each of a frame's points from its place on the breath-hold."""
        points = {name: places[frame] for name, places in self.points.items()}
        return {name: np.linalg.norm(at + field_at(field, at) - self.held[name], axis=1) for name, at in points.items()}
