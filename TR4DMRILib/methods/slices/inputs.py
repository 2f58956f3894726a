"""Opening the stacks, and refusing those that the method cannot use."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Series
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.study import frame_warnings
from TR4DMRILib.methods.input_checks import opened, share_inside
from TR4DMRILib.methods.slices.settings import SlicesSettings

_FEWEST_SLICES = 4
_ADVISED_DYNAMICS = 10
_LEAST_ANGLE_DEGREES = 30
_LEAST_OVERLAP = 0.1


def open_stacks(
    stacks: Sequence[str | os.PathLike[str] | Series], settings: SlicesSettings
) -> tuple[list[Series], list[str]]:
    """The stacks as (slice, row, column), and warnings. The first has breathing in its plane: sagittal if any."""
    count = 1 if isinstance(stacks, str | os.PathLike | Series) else len(stacks)
    if count not in (2, 3):
        raise InputError("stacks", f"{count} given, but two or three are needed", "Give one for each orientation")
    series = [_slices_first(opened(stack)) for stack in stacks]
    sources = {f"stack {number}": each.source for number, each in enumerate(series, start=1)}
    warnings = check_same_patient(sources, settings.allow_different_patients) + frame_warnings(sources)
    series = [each.select(range(len(each))[: settings.dynamics]) for each in series]
    for each in series:
        _check_size(each, settings.bins)
    for first, second in itertools.combinations(series, 2):
        _check_pair(first, second)
    if (fewest := min(map(len, series))) < _ADVISED_DYNAMICS:
        warnings.append(f"A stack has only {fewest} dynamics. The method needs about {_ADVISED_DYNAMICS} or more.")
    return sorted(series, key=lambda each: float(np.abs(each.grid.axes[0]) @ (0, 0.3, 1))), warnings


def _slices_first(series: Series) -> Series:
    """One storage order whatever the file's. Slices lie along the coarsest axis, or else the file's third."""
    spacing = series.grid.spacing
    normal = series.grid.axes[0 if spacing[0] > 0.99 * spacing.max() else spacing.argmax()]
    series = Reordering.to_axial(series.grid).series(series)
    across = int(np.abs(series.grid.axes @ normal).argmax())
    return Reordering((across, *(axis for axis in range(3) if axis != across)), (False,) * 3).series(series)


def _check_size(series: Series, bins: int) -> None:
    if min(series.grid.shape) < _FEWEST_SLICES:
        cause = f"it has {min(series.grid.shape)} slice(s), and a stack needs at least {_FEWEST_SLICES}"
        raise InputError(series.source.label, cause, "Give a series of multi-slice volumes")
    if len(series) < bins:
        cause = f"it has {len(series)} dynamic(s), fewer than the {bins} bins"
        raise InputError(series.source.label, cause, "Give all dynamics as one series, or ask for fewer bins")


def _check_pair(first: Series, second: Series) -> None:
    subject = f"{first.source.label} and {second.source.label}"
    angle = np.degrees(np.arccos(min(abs(first.grid.axes[0] @ second.grid.axes[0]), 1)))
    if angle < _LEAST_ANGLE_DEGREES:
        cause = f"the stacks are parallel, or nearly ({angle:.0f} degrees apart), so neither sharpens the other"
        raise InputError(subject, cause, "Give stacks in different orientations, such as sagittal and axial")
    share = max(share_inside(first.grid, second.grid), share_inside(second.grid, first.grid))
    if share < _LEAST_OVERLAP:
        cause = f"the stacks do not overlap enough ({share:.0%} of the smaller, where {_LEAST_OVERLAP:.0%} is needed)"
        raise InputError(subject, cause, "Give stacks of the same region, from one examination")
