"""Results in which a tumour does not move as their stored motion says. Their cine is blurred and noisy."""

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.point_spread import PointSpread
from TR4DMRILib.io.result.writer import ResultWriter

GRID = Grid.centred((64, 50, 50), 2.0)
CENTRE = np.array([2.3, -1.6, 7.4])


def lump(points, centre, diameter):
    offsets = (points - centre) * (1.1, 0.9, 1.0)
    return np.clip(0.5 - (np.linalg.norm(offsets, axis=-1) - diameter / 2) / 2, 0, 1)


def tissue(points, centre, diameter, around, own):
    """A tumour with the signal ``own`` in an organ with ``around``, beside a bright wall that it touches."""
    wall = np.clip(0.5 + (points[..., 0] - CENTRE[0] - diameter / 2.2) / 2, 0, 1)
    share, behind = lump(points, centre, diameter), around + (90 - around) * wall
    return (behind + (own - behind) * share).astype(np.float32)


def mask(diameter, centre=CENTRE, grid=GRID):
    return Volume(lump(grid.points(), centre, diameter) > 0.5, grid)


def write_result(folder, stored, true, diameter=22, levels=(5, 80), t2_off=None, grid=GRID, radius=1.5):
    """The fields move everything along ``stored``, but the cine shows the tumour along ``true``.

    ``levels`` are the organ's and the tumour's signal. T2 has the tumour bright, and ``t2_off`` from its place.
    """
    random, points, cine = np.random.default_rng(0), grid.points(), grid.with_spacing(5.0)
    reference = Volume(tissue(points, CENTRE, diameter, *levels) + random.normal(0, 1, grid.shape), grid)
    times, spread = tuple(0.5 * n for n in range(len(stored))), PointSpread(tuple(cine.spacing), (1.0, 1.0, 1.0))
    reconstruction = Reconstruction("reconstruct", Settings(), reference, times, (), {"bh": Source()})
    with ResultWriter(folder) as writer:
        writer.begin(reconstruction)
        for time, shift, own in zip(times, np.asarray(stored, float), np.asarray(true, float), strict=True):
            images = {"t1": Volume(tissue(points - shift, CENTRE, diameter, *levels), grid)}
            if t2_off is not None:
                images["t2"] = Volume(tissue(points - shift, CENTRE + t2_off, diameter, 30, 200), grid)
            seen = spread.onto(Volume(tissue(points - shift, CENTRE + own - shift, diameter, *levels), grid), cine)
            seen = seen.with_array(0.6 * (seen.array + random.normal(0, 2, cine.shape)))
            motion = Field(np.broadcast_to(-shift, (*cine.shape, 3)), cine)
            radii = Volume(np.full(cine.shape, radius, np.float32), cine)
            writer.add(Frame(images, motion, seen, uncertainty=radii), FrameRecord(time, "pass"))
        return writer.commit()
