"""A tiny result whose every value is known."""

import numpy as np

from Testing.io.scanner_files import oblique_grid
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.io.result.writer import ResultWriter

GRID = oblique_grid()
CINE_GRID = GRID.with_spacing(4)
REFERENCE = Volume(np.arange(120, dtype=np.float32).reshape(GRID.shape), GRID)
SOURCE = Source("Doe Jane/bh", lambda: "0" * 64, {"PatientName": "Doe^Jane"}, ("A note.",))


def frame(index, names=("t1", "t2")):
    """Its images are the reference plus ``index``, and its motion is ``index`` times (1, 2, 3) mm."""
    motion = Field(np.full((*CINE_GRID.shape, 3), (1.0, 2.0, 3.0)) * index, CINE_GRID)
    observed = Volume(np.full(CINE_GRID.shape, float(index)), CINE_GRID)
    return Frame(dict.fromkeys(names, REFERENCE.with_array(REFERENCE.array + index)), motion, observed)


def write_result(out, frames=None, *, count=2, reference=REFERENCE, source=SOURCE, overwrite=False):
    frames = map(frame, range(count)) if frames is None else frames
    times = tuple(index / 2 for index in range(count))
    with ResultWriter(out, overwrite=overwrite) as writer:
        writer.begin(Reconstruction("reconstruct", Settings(), reference, times, frames, {"bh": source}))
        for time, one in zip(times, frames, strict=False):
            writer.add(one, FrameRecord(time, "pass", (), {"vic": np.float32(0.5), "ccc": np.nan}))
        return writer.commit({"total_s": 1.0})
