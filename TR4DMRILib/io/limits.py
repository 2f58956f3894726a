"""How much input is accepted. Each limit is checked on headers, before memory or disk is taken."""

from __future__ import annotations

import itertools
import math
import os
import statistics
from collections.abc import Sequence

from TR4DMRILib.core.errors import InputError

MAX_VOXELS = 2**29  # in one frame
MAX_SLICE_PIXELS = 2**26  # in one DICOM image
MAX_FRAMES = 100_000
MAX_FILES = 500_000
MAX_UNPACKED_BYTES = 64 * 2**30
MAX_HEADER_BYTES = 16 * 2**20


def check_size(subject: str | os.PathLike[str], shape: Sequence[int], frames: int) -> None:
    """Refuse an image that has no voxels, or too many."""
    size = " x ".join(map(str, reversed(shape)))
    if min(*shape, frames) < 1:
        raise InputError(subject, f"its header gives {frames} frames of {size} voxels", "Export the image again")
    if math.prod(shape) > MAX_VOXELS:
        cause = f"a frame of {size} voxels is past the limit of {MAX_VOXELS:,}"
        raise InputError(subject, cause, "Crop the image, or export it again if its header is damaged")
    if frames > MAX_FRAMES:
        raise InputError(subject, f"{frames:,} frames are past the limit of {MAX_FRAMES:,}", "Split the series")


def check_file_count(subject: str | os.PathLike[str], count: int) -> None:
    if count > MAX_FILES:
        raise InputError(subject, f"it holds more than the limit of {MAX_FILES:,} files", "Give one study's folder")


def check_unpacked_size(subject: str | os.PathLike[str], size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        cause = f"it unpacks to {size / 2**30:,.0f} GiB, past the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB"
        raise InputError(subject, cause, "Unpack it yourself and give the series that you need")


def is_credible(interval_s: float) -> bool:
    """Whether frames can lie so far apart. Clocks are often in another unit than they say, or count something else."""
    return 0.02 <= interval_s <= 100


def credible_times(times_s: Sequence[float] | None) -> tuple[tuple[float, ...] | None, tuple[str, ...]]:
    """Frame times from any source if their usual step is credible, and otherwise None and a warning."""
    if times_s is None:
        return None, ()
    steps = [round(later - earlier, 9) for earlier, later in itertools.pairwise(times_s)]
    if not steps or is_credible(step := statistics.median_low(steps)):
        return tuple(times_s), ()
    return None, (f"The stated time step of {step:g} s cannot be a frame interval, and was not used.",)
