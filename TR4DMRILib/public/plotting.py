"""One call that pictures a target, a dose, a frame or an image."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.analysis.dose.doses import AccumulatedDose
from TR4DMRILib.analysis.metrics import centre_of_mass
from TR4DMRILib.analysis.tumour.targets import Target, as_result
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.frame_lists import frame_number
from TR4DMRILib.core.volume import ToolkitImage, Volume
from TR4DMRILib.io.read import as_volume
from TR4DMRILib.io.result.reader import Result, is_result
from TR4DMRILib.public.drawing import chart_figure, planes_figure
from TR4DMRILib.report.decisions.dose_section import histogram_caption, histogram_plot
from TR4DMRILib.report.decisions.overlays import grey_window
from TR4DMRILib.report.motion_sections import BANDS, position_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure
else:
    Figure = Any  # annotations are read at run time, also where matplotlib is missing


def plot(
    what: Target | AccumulatedDose | Result | Volume | str | os.PathLike[str] | ToolkitImage, frame: int | None = None,
    *, series: str | None = None, point: ArrayLike | None = None,
) -> Figure:  # fmt: skip
    """A matplotlib figure of a target's position over time, a dose's histograms, or three planes of an image.

    A result shows its reference, or a ``frame`` of its main or another ``series``, with its targets outlined. Planes
    pass through the LPS ``point``: by default the first target's centre, a mask's, or the image's.
    """
    if isinstance(what, Result) or (isinstance(what, str | os.PathLike) and is_result(what)):
        return _frame(as_result(what), frame, series, point)
    if frame is not None or series is not None:
        raise InputError("plot", "only a result has frames and series to choose from", "Give the result, or neither")
    if not isinstance(what, Target | AccumulatedDose):
        return _image(as_volume(what), point)
    if point is not None:
        raise InputError("point", "a chart has no planes", "Leave it out")
    if isinstance(what, Target):
        bands = [] if what.uncertainty_mm is None else [BANDS]
        if bands and not what.result.has_calibrated_uncertainty:
            bands.append("That is not calibrated for this kind of result.")
        drawn = position_plot(what)._replace(title=f"Position of the centre of {what.name}: {what.verdict}")
        return chart_figure(drawn, [*bands, *what.reasons])
    drawn = histogram_plot(what)
    if not drawn.curves:
        raise InputError(what.name, "no structure lies in this dose", "Track one, and accumulate the dose again")
    return chart_figure(drawn._replace(title=f"{drawn.title}: {what.name}"), [histogram_caption(what), *what.warnings])


def _frame(result: Result, frame: int | None, series: str | None, point: ArrayLike | None) -> Figure:
    targets, notes = list(result.targets.values()), tuple[str, ...]()
    if frame is None:
        if series is not None:
            raise InputError("series", "the reference belongs to none", "Give a frame too")
        title, image, masks = "Reference", result.reference, [target.gtv for target in targets]
    else:
        frame, series = frame_number(frame, len(result.frames)), series or result.schema.main
        record, image = result.frames[frame], result.series(series)[frame]
        when = f"Phase {frame}" if result.cyclic else f"Frame {frame} at {record.time_s:g} s"
        title, notes = f"{when}, {series}: {record.verdict}", record.reasons
        masks = [target.masks[frame] for target in targets]
    outlines = [(target.name, mask, target.colour) for target, mask in zip(targets, masks, strict=True)]
    return planes_figure(title, image, _through(point, image, masks), grey_window(image), outlines, notes)


def _image(image: Volume, point: ArrayLike | None) -> Figure:
    """With all of its values, since it may be a dose or a Jacobian."""
    values = image.array[np.isfinite(image.array)]
    if not values.size or sum(size > 1 for size in image.grid.shape) < 2:
        raise InputError(image.source.label, "it has no plane of numbers to show", "Give a volume or a slice")
    masks = [image] * (image.array.dtype == bool)
    return planes_figure("", image, _through(point, image, masks), (float(values.min()), float(values.max())))


def _through(point: ArrayLike | None, image: Volume, masks: list[Volume]) -> np.ndarray:
    if point is None:
        return next((centre_of_mass(mask) for mask in masks if mask.array.any()), image.grid.centre)
    if np.shape(point) != (3,) or not image.grid.contains(point):
        raise InputError("point", "it is not a point in the image", "Give three numbers, in LPS mm")
    return np.asarray(point, float)
