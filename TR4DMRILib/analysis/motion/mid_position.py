"""The mid-position image: every tissue at its time-weighted mean place, as sharp as a single frame."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.fields import compose, invert
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.io.result.reader import Result


def mid_position(
    result: Result | str | os.PathLike[str], *, series: str | None = None, progress: Progress = SILENT
) -> Volume:
    """The mid-position image of any method's result, on the reference's grid.

    It shows the reference's contrast, or that of the named series (such as ``t2``). Frames that failed their quality
    check count like the rest, since leaving them out would shift the mean; ``source.notes`` then says so.
    """
    result = result if isinstance(result, Result) else Result(result)
    if series is not None and series not in result.series_names:
        raise InputError(result.folder, f"there is no series {series!r}", f"Use {', '.join(result.series_names)}")
    return next(mid_positions(result, [series], progress))


def mid_positions(
    result: Result, names: Iterable[str | None], progress: Progress = SILENT, left_out: Sequence[int] = ()
) -> Iterator[Volume]:
    """The `mid_position` of each of several series, which share the work of finding it."""
    reference, motion = result.reference, functools.cache(lambda: mid_position_motion(result, progress, left_out))
    frames = sorted(set(range(len(result.frames))) - set(left_out))
    failed = sum(result.frames[frame].verdict == "fail" for frame in frames)
    notes = (f"The mid-position includes {failed} frame(s) that failed the quality check.",) if failed else ()

    @functools.cache
    def from_nearest() -> tuple[int, Field]:
        frame = min(frames, key=lambda n: np.abs(result.motion(n).vectors - motion().vectors).mean())
        return frame, compose(motion(), invert(result.motion(frame)))

    for name in names:
        if name is not None:
            nearest, to_frame = from_nearest()
            image = warp(result.series(name)[nearest], to_frame, reference.grid, cubic=True)
        elif result.schema.reference_kind == "mid-position" and not left_out:
            image = reference
        else:
            image = warp(reference, motion(), cubic=True)
        source = Source("mid-position", dicom=result.dicom_source, notes=notes, modality=image.source.modality)
        yield Volume(image.array, image.grid, source)


def mid_position_motion(result: Result, progress: Progress = SILENT, left_out: Sequence[int] = ()) -> Field:
    """The field of the mid-position, as of a frame. Points are followed, so each frame's is inverted first."""
    shares = time_shares(result, left_out)
    grid = result.motion(0).grid
    total = np.zeros((*grid.shape, 3))
    frames = np.flatnonzero(shares).tolist()
    for index in progress.over(frames, len(frames), "Finding the mid-position"):
        total += shares[index] * invert(result.motion(index)).vectors
    return invert(Field(total, grid))
