"""The paper's own checks, and what the user should be told, as a result's ``details`` and warnings."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.colour_intensity import colour_intensity_projection
from TR4DMRILib.analysis.edge_width import skin_edge_width
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.warp import Warper, resample, sample
from TR4DMRILib.methods.slices.alignment import Alignment
from TR4DMRILib.methods.slices.back_projection import SuperResolution
from TR4DMRILib.methods.slices.depths import Depths
from TR4DMRILib.methods.slices.geometry import orientation
from TR4DMRILib.methods.slices.motion_model import BreathPath
from TR4DMRILib.report.pictures import png

_NATIVE_DYNAMICS = 10
_SLAB_PLANES = 16
_AGREEMENT_MM = 3.0
_HALVES_MM = 2.2
"""Each half is then 1.1 mm from the whole: the most that the paper found with ten dynamics."""
_LEGEND = (
    "Grey does not change. Colour is the share of the time that a pixel is bright: blue briefly, red nearly always."
)


def describe(
    stacks: Sequence[Series],
    model: BreathPath,
    depths: Depths,
    joined: SuperResolution,
    fields: Sequence[Field],
    *,
    corrected: bool,
) -> dict[str, Any]:
    """The result's ``details``. Depths are in millimetres of the most mobile tissue, from the mid-position."""
    excursion = model.excursion_mm()
    depths_mm = [(each - depths.mid_position) * excursion for each in depths.measured]
    phases_mm = [(depth - depths.mid_position) * excursion for depth in depths.of_phases]
    widths, apart_mm = _edge_widths(stacks, joined), _ends_apart(depths_mm)
    summary = {
        "Stacks": ", ".join(f"{orientation(s.grid)} ({s.grid.shape[0]} slices, {len(s)} dynamics)" for s in stacks),
        "Phases": "depths of breath from exhale to inhale; their times are only their numbers",
        "Exhale to inhale, most mobile tissue (mm)": round(phases_mm[-1] - phases_mm[0], 1),
        "Mid-position, second half of the dynamics less the first (mm)": round(apart_mm[-1], 1),
        "Gradient non-linearity": "corrected" if corrected else "not corrected: no coefficient file",
    }
    for name, width in widths.items():
        summary[f"Skin edge width, {name.replace('_', '-')} (mm)"] = "not found" if width is None else round(width, 2)
    return {
        "sorting": "amplitude",
        "phase_depths_mm": phases_mm,
        "edge_width_mm": widths,
        "summary": summary,
        "plots": [_mid_position_by_dynamics(apart_mm), _depth_by_dynamic(stacks, depths_mm)],
        "pictures": _projections(stacks[0], joined, model, fields),
    }


def warnings_for(
    stacks: Sequence[Series], model: BreathPath, depths: Depths, alignments: Sequence[Alignment]
) -> list[str]:
    """Sentences for stacks that saw too little of the breath, or that disagree with each other."""
    warnings = []
    breath = np.ptp(depths.of_phases)
    for stack, seen, alignment in zip(stacks, depths.measured, alignments, strict=True):
        name = orientation(stack.grid)
        if seen.shape[1] < stack.grid.shape[0] / 4:
            warnings.append(f"The motion model fits few slices of the {name} stack, so its motion is uncertain.")
        elif (share := np.mean(np.ptp(seen, axis=0) < breath / 2)) > 0.2:
            warnings.append(
                f"{share:.0%} of the {name} slices saw less than half of a breath, so the motion may be too small and "
                "the mid-position off. This happens with few dynamics, or when each lasts a whole number of breaths."
            )
        if alignment.size_mm > _AGREEMENT_MM:
            warnings.append(
                f"The {name} stack lay {alignment.size_mm:.1f} mm from the {orientation(stacks[0].grid)} one and was "
                "moved onto it. The patient may have shifted, or the images may be distorted."
            )
    drift = np.ptp([seen.mean() for seen in depths.measured]) * model.excursion_mm()
    if drift > _AGREEMENT_MM:
        warnings.append(
            f"The mean depth of breath differs by {drift:.1f} mm between the stacks. The mid-position is their mean."
        )
    if (apart := abs(_ends_apart(depths.measured)[-1]) * model.excursion_mm()) > _HALVES_MM:
        warnings.append(
            f"The mid-positions of the first and second half of the dynamics lie {apart:.1f} mm apart. The breathing "
            "drifted, or there are too few dynamics: scan more, once the patient has settled."
        )
    return warnings


def _edge_widths(stacks: Sequence[Series], joined: SuperResolution) -> dict[str, float | None]:
    """The front skin's edge width: acquired, averaged and sharpened.

    All are measured at the pixels of the most nearly axial stack, since the width of a pixel is part of the result.
    """
    stack = max(stacks, key=lambda each: abs(each.grid.axes[0, 2]) - abs(each.grid.axes[0, 1]))
    point = stack.grid.centre
    native = [skin_edge_width(stack[index], point) for index in range(min(len(stack), _NATIVE_DYNAMICS))]
    found = [width for width in native if width is not None]
    widths = {"acquired": float(np.mean(found)) if found else None}
    for name, image in (("averaged", joined.averaged), ("super_resolved", joined.image)):
        level = round(image.grid.to_index(point)[0])
        start, stop = max(level - _SLAB_PLANES, 0), min(level + _SLAB_PLANES, image.grid.shape[0])
        slab = Volume(image.array[start:stop], image.grid.window((start, 0, 0), (stop, *image.grid.shape[1:])))
        widths[name] = skin_edge_width(resample(slab, stack.grid, cubic=True), point)
    return widths


def _ends_apart(depths: Sequence[np.ndarray]) -> list[float]:
    """From each stack's (dynamic, slice) depths: the mean of the last n dynamics less that of the first n.

    The paper (Fig. 6b) compares the first n with all, which must end at zero. These two share no image.
    """
    counts = range(1, min(len(each) for each in depths) // 2 + 1)
    return [float(np.concatenate([each[-n:] - each[:n] for each in depths], axis=None).mean()) for n in counts]


def _mid_position_by_dynamics(apart_mm: Sequence[float]) -> dict[str, Any]:
    counts = range(1, len(apart_mm) + 1)
    curves = [
        Curve("difference", counts, np.abs(apart_mm)),
        Curve("limit for the halves", counts, [_HALVES_MM] * len(counts)),
    ]
    title = "Mid-position: first dynamics against last"
    return Plot(title, "Dynamics in each part", "Apart (mm)", curves).record()


def _depth_by_dynamic(stacks: Sequence[Series], depths_mm: Sequence[np.ndarray]) -> dict[str, Any]:
    """The plot of each dynamic's mean depth of breath, in which a drift shows."""
    curves = [
        Curve(orientation(stack.grid), range(1, len(depths) + 1), depths.mean(axis=1))
        for stack, depths in zip(stacks, depths_mm, strict=True)
    ]
    return Plot("Mean depth of breath", "Dynamic", "From the mid-position (mm)", curves).record()


def _projections(
    leading: Series, joined: SuperResolution, model: BreathPath, fields: Sequence[Field]
) -> list[dict[str, str]]:
    """Colour-intensity projections of the leading stack's most mobile slice: as acquired, and in the phases."""
    points = leading.grid.points()[:, ::4, ::4]
    moving = np.linalg.norm(field_at(model.path, points), axis=-1) * sample(model.image, points)
    index = int(moving.sum(axis=(1, 2)).argmax())
    plane = leading.grid.window((index, 0, 0), (index + 1, *leading.grid.shape[1:]))
    square = plane.with_spacing(plane.spacing[1:].min())
    acquired = np.array([sample(dynamic, square.points()[0]) for dynamic in leading])
    warper = Warper(joined.image)
    phases = np.array([warper(field, square).array[0] for field in fields])
    white = float(np.percentile(acquired, 99.5)) or 1.0
    return [
        {
            "title": f"Colour-intensity projection of the {name}",
            "caption": _LEGEND,
            "png": base64.b64encode(png(colour_intensity_projection(images, white)[::-1])).decode("ascii"),
        }
        for name, images in (("acquired dynamics", acquired), ("phases", phases))
    ]
