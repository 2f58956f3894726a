"""Refusing images that a method cannot honestly use."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, ToolkitImage, Volume, as_series
from TR4DMRILib.io.images.stored_image import DEFAULT_INTERVAL
from TR4DMRILib.io.read import read_series

Image = str | os.PathLike[str] | Volume | Series | ToolkitImage
"""A path, or an image that is already in memory."""

_LEAST_OVERLAP = 0.2
_FEWEST_VOXELS = 6


def opened(image: Image, echo: int | None = None, remedy: str = "") -> Series:
    """The image as a series whose frames are refused, as they load, if they are blank or not finite."""
    if isinstance(image, Volume):
        image = as_series(image)
    series = image if isinstance(image, Series) else read_series(image, echo=echo)
    label = series.source.label
    if sum(size >= _FEWEST_VOXELS for size in series.grid.shape) < 2:
        raise InputError(label, f"it is only {_size(series.grid)} voxels", "Give a volume or a slice")

    def load(index: int) -> np.ndarray:
        array = np.asarray(series.load(index), np.float32)
        low, high = array.min(), array.max()
        subject = f"frame {index}" if len(series) > 1 else "it"
        leave_out = (", or leave it out with ", Setting("first_frame"), " and ", Setting("last_frame"))
        advice = (remedy,) if remedy else ("Export it again", *(leave_out if len(series) > 1 else ()))
        if not (np.isfinite(low) and np.isfinite(high)):
            raise InputError(label, f"{subject} has {np.sum(~np.isfinite(array))} NaN or infinite voxels", *advice)
        if low == high:
            raise InputError(label, f"{subject} is blank: every voxel is {low:g}", *advice)
        return array

    return replace(series, load=load)


def single(series: Series, role: str) -> Volume:
    if len(series) > 1:
        raise InputError(series.source.label, f"the {role} has {len(series)} frames", "Give one volume")
    return series[0]


def check_roles(bh: Series, cine: Series) -> None:
    """The breath-hold must be one volume, and the cine a series that is no sharper."""
    if len(bh) > 1 and len(cine) == 1:
        cause = f"the breath-hold has {len(bh)} frames and the cine has one, so they look swapped"
        raise InputError(bh.source.label, cause, "Exchange ", Setting("bh"), " and ", Setting("fb"))
    if len(cine) == 1:
        raise InputError(cine.source.label, "the cine has only one frame", "Give the whole free-breathing series")
    if bh.grid.is_slice and not cine.grid.is_slice:
        raise InputError(bh.source.label, "the breath-hold is one slice but the cine is 3D", "Give the whole volume")
    if not cine.grid.is_slice and bh.grid.voxel_ml > 2 * cine.grid.voxel_ml:
        cause = "the breath-hold is much coarser than the cine, so they look swapped"
        remedy = ("Give the sharp image as ", Setting("bh"), " and the series as ", Setting("fb"))
        raise InputError(bh.source.label, cause, *remedy)


def overlap(reference: Grid, other: Series | Volume, role: str) -> float:
    """The share of the reference's field of view that the other image covers. Too little in common is refused."""
    covered, within = (share_inside(a, b) for a, b in ((reference, other.grid), (other.grid, reference)))
    if max(covered, within) < _LEAST_OVERLAP:
        apart = np.linalg.norm(reference.centre - other.grid.centre)
        cause = f"the {role} and the breath-hold do not overlap enough (their centres are {apart:.0f} mm apart)"
        raise InputError(other.source.label, cause, "Give scans of one session, with their patient coordinates intact")
    return covered


def timed(cine: Series, interval_s: float | None) -> Series:
    """The cine with times: from ``interval_s`` if that is given, and else its own."""
    if interval_s is not None:
        source = replace(cine.source, notes=tuple(note for note in cine.source.notes if note != DEFAULT_INTERVAL))
        return replace(cine, times_s=tuple(interval_s * frame for frame in range(len(cine))), source=source)
    if cine.times_s is None:
        cause = "the cine has no frame times"
        raise InputError(cine.source.label, cause, "Give ", Setting("frame_interval"), ", in seconds")
    return cine


def frame_range(cine: Series, first: int, last: int | None) -> Series:
    last = len(cine) - 1 if last is None else last
    if not first < last < len(cine):
        cause = f"frames {first} to {last} are not two or more of the cine's 0 to {len(cine) - 1}"
        raise InputError(cine.source.label, cause, "Change ", Setting("first_frame"), " or ", Setting("last_frame"))
    return cine.select(range(first, last + 1))


def share_inside(grid: Grid, other: Grid) -> float:
    """How much of a grid's field of view lies in the other's."""
    return float(other.contains(grid.with_spacing(grid.extent / 24).points()).mean())


def _size(grid: Grid) -> str:
    return " x ".join(map(str, grid.shape[::-1]))
