"""A tiny compact result whose every value follows from a formula: linear images under a shift and a stretch."""

import numpy as np

from Testing.io.scanner_files import oblique_grid
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import MethodSettings
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import Composed, Deformer
from TR4DMRILib.io.result.writer import ResultWriter

GRID = oblique_grid((8, 9, 10))
WIDE = Grid.centred((8, 8, 8), 6, GRID.centre)
INNER = np.s_[2:-2, 2:-2, 3:-3]
"""The voxels that stay inside the reference in every frame."""
LINK_MM = (0.5, -1.0, 2.0)


def t1_at(points):
    return 500 + (points - GRID.centre) @ (3.0, 5.0, 7.0)


def t2_at(points):
    return 90 + (points - GRID.centre) @ (1.0, -0.5, 0.25)


def motion_at(points, frame):
    return (0.3, -0.2, 0.7) + 0.02 * frame * (points - GRID.centre)[..., ::-1]


def true_frame(name, frame):
    moved = GRID.points() + motion_at(GRID.points(), frame)
    return t1_at(moved) if name == "t1" else t2_at(moved + LINK_MM)


def write_compact(out, count=3, *, compact=True, overwrite=False):
    reference, t2 = (Volume(at(grid.points()).astype(np.float32), grid) for at, grid in ((t1_at, GRID), (t2_at, WIDE)))
    to_t1, to_t2 = (Deformer(sharp, GRID, reach_mm=10, later=compact) for sharp in (reference, t2))
    link, times = Field(np.full((*WIDE.shape, 3), LINK_MM), WIDE), tuple(frame / 2 for frame in range(count))
    with ResultWriter(out, overwrite=overwrite) as writer:
        writer.begin(Reconstruction("reconstruct", MethodSettings(compact=compact), reference, times, (), {}))
        for frame, time in enumerate(times):
            motion = Field(motion_at(WIDE.points(), frame), WIDE)
            images = {"t1": to_t1(motion), "t2": to_t2(Composed(motion, link))}
            cine, radii = (Volume(np.full(WIDE.shape, value, np.float32), WIDE) for value in (1000 + frame, 1 + frame))
            writer.add(Frame(images, motion, cine, uncertainty=radii), FrameRecord(time, "pass", (), {"vic": 0.5}))
        return writer.commit({"total_s": 1.0})
