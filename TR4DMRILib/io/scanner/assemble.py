"""Makes a series of one part of a scan."""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.io.dicom.identity import ONE_IMAGE
from TR4DMRILib.io.images.stored_image import checksum
from TR4DMRILib.io.scanner.frames import Frames, arrange
from TR4DMRILib.io.scanner.geometry import stack
from TR4DMRILib.io.scanner.slices import Scan, Slice


def assemble(subject: str, scan: Scan, slices: Sequence[Slice], strays: Sequence[InputError]) -> tuple[Series, Frames]:
    """``strays`` are broken files of no known series. One that could be the end of this series is refused."""
    files = {one.file for one in slices}
    folders = {os.path.dirname(file) for file in files} if strays else set()
    near = [stray for stray in strays if len(folders) > 1 or os.path.dirname(stray.subject) in folders]
    try:
        placed = stack(subject, scan, slices)
        frames = arrange(subject, scan, slices, placed)
    except InputError as error:
        if not near:
            raise
        raise InputError(near[0].subject, f"{near[0].cause}, and in its series {error.cause}", *error.advice) from None
    table, grid = frames.table, placed.grid
    notes = [*scan.notes, *placed.notes, *frames.notes]
    if near:
        files_of_frame, files_of_level = (len({slices[at].file for at in line}) for line in (table[0], table[:, 0]))
        declared_whole = (len(table), grid.shape[0]) == (scan.declared_frames, scan.declared_slices)
        if len(near) >= min(files_of_frame, files_of_level) and not declared_whole:
            raise near[0]
        notes.append(f"{len(near)} broken file(s) beside the series were skipped; the series is whole without them.")
    elif strays:
        notes.append(f"{len(strays)} broken file(s) in other folders were skipped. Check that no slice is absent.")
    if len(files) < scan.declared_files:
        cause = f"only {len(files)} of the {scan.declared_files:.0f} files of its concatenation are present"
        raise InputError(subject, cause, "Copy or export the whole series again")
    if grid.shape[0] < scan.declared_slices and len({one.plane.orientation for one in scan.slices}) == 1:
        notes.append(f"The header declares {scan.declared_slices:.0f} slices, but {grid.shape[0]} are present.")
    comparable = all(one.true_scale for one in slices)

    def load(frame: int) -> np.ndarray:
        chosen = [slices[at] for at in table[frame]]
        array = np.empty(grid.shape, np.float32)
        for level, one in enumerate(chosen):
            array[level] = one.read()
        slopes, intercepts = np.array([one.true_scale if comparable else one.scale for one in chosen]).T
        with np.errstate(over="ignore", invalid="ignore"):
            array *= slopes.astype(np.float32)[:, None, None]
            array += intercepts.astype(np.float32)[:, None, None]
        return array

    digest = functools.cache(lambda: checksum([Path(file) for file in (*files, *scan.other_files)]))
    identity = dict(scan.identity)
    if len(table) == 1 and scan.format == "DICOM" and (uid := slices[table[0][grid.shape[0] // 2]].uid[0]):
        identity[ONE_IMAGE] = str(uid)
    source = Source(subject, digest, identity, tuple(notes), "CT" if scan.modality == "CT" else "MR")
    return Series(load, len(table), grid, frames.times_s, source), frames
