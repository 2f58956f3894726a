"""Super-resolved 4D and mid-position MRI from repeated 2D stacks (Freedman 2018). Letters are those of its Fig. 1."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.parallel import ordered_map, single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.volume import Series, ToolkitImage
from TR4DMRILib.imaging.deformed import Deformer
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.scanner.gradient_coil import GradientCoil, read_gradient_coil
from TR4DMRILib.methods.finish import finish
from TR4DMRILib.methods.phase_motion import cavity_volume
from TR4DMRILib.methods.slices.alignment import align, match_gain
from TR4DMRILib.methods.slices.back_projection import super_resolve
from TR4DMRILib.methods.slices.checks import describe, warnings_for
from TR4DMRILib.methods.slices.copies import copy_to_mid_position
from TR4DMRILib.methods.slices.depths import measure_depths, settle_model
from TR4DMRILib.methods.slices.distortion import correct_distortion, distortion_warnings
from TR4DMRILib.methods.slices.geometry import enclosing_grid
from TR4DMRILib.methods.slices.inputs import open_stacks
from TR4DMRILib.methods.slices.motion_model import fit_motion_model
from TR4DMRILib.methods.slices.settings import SlicesSettings
from TR4DMRILib.methods.slices.sorting import exhale_first, sort_stack
from TR4DMRILib.methods.slices.stitching import nearest_images

__all__ = ["SlicesSettings", "memory_needed", "slices"]


def slices(
    stacks: Sequence[str | os.PathLike[str] | Series | ToolkitImage],
    *,
    out: str | os.PathLike[str],
    gradient_file: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
    **settings: Any,
) -> Result:
    """Reconstruct the mid-position image and breathing phases from stacks in two or three orientations.

    Each stack is all dynamics of one orientation; no timing is needed. ``gradient_file`` is a Siemens ``.grad`` file,
    for images without the scanner's own distortion correction. ``settings`` are the fields of `SlicesSettings`.
    """
    started = time.perf_counter()
    chosen = SlicesSettings(**settings)
    series, warnings = open_stacks(stacks, chosen)
    check_destination(
        out, overwrite, [path for path in (*stacks, gradient_file) if isinstance(path, str | os.PathLike)]
    )
    coil = None if gradient_file is None else read_gradient_coil(gradient_file)
    warnings += distortion_warnings(series, coil)
    with single_threaded_blas():
        reconstruction = _reconstruct(series, coil, chosen, warnings, progress.part(0, 0.75))
    return finish(reconstruction, out, overwrite=overwrite, progress=progress.part(0.75, 1), started=started)


def memory_needed(stacks: Sequence[str | os.PathLike[str] | Series], **settings: Any) -> tuple[int, int]:
    """About the most bytes that a run holds, and the bytes of its phases. Only headers are read."""
    chosen = SlicesSettings(**settings)
    series, _ = open_stacks(stacks, chosen)
    volume = 4 * math.prod(enclosing_grid([each.grid for each in series], chosen.voxel_mm).shape)
    dynamic = sum(4 * math.prod(each.grid.shape) for each in series)
    return 500 * 2**20 + 2 * chosen.bins * dynamic + (8 + 3 * len(series)) * volume, chosen.bins * volume


def _reconstruct(
    series: Sequence[Series],
    coil: GradientCoil | None,
    settings: SlicesSettings,
    warnings: list[str],
    progress: Progress,
) -> Reconstruction:
    def share(start: float, stop: float, index: int) -> Progress:
        return progress.part(start, stop).part(index / len(series), (index + 1) / len(series))

    # (b) Sort each slice by its own respiratory signal.
    stacks = exhale_first([sort_stack(each, share(0, 0.06, n)) for n, each in enumerate(series)])

    # (c) Correct gradient non-linearity.
    if coil is not None:
        stacks = [
            correct_distortion(stack, coil, settings.isocentre_mm, share(0.06, 0.1, n))
            for n, stack in enumerate(stacks)
        ]
    stacks[1:] = [match_gain(stack, stacks[0]) for stack in stacks[1:]]

    # (d) Register exhale to every phase, and find where on that motion each slice lies.
    model = fit_motion_model(stacks, settings, warnings, progress.part(0.1, 0.25))
    model = settle_model(model, stacks, progress.part(0.25, 0.5))
    depths = measure_depths(model, stacks, settings.bins, progress.part(0.5, 0.55))

    # (e, f) Register each slice to the model, and copy it to the time-weighted mid-position.
    model = model.moved(model.field(depths.mid_position))
    copies = [
        copy_to_mid_position(stack, depths.of_images[n] - depths.mid_position, model.path, share(0.55, 0.82, n))
        for n, stack in enumerate(stacks)
    ]

    # (g, h) Register the other stacks' copies to the first's, and back-project them all.
    alignments = [align(copy, copies[0]) for copy in copies]
    grid = enclosing_grid([stack.grid for stack in stacks], settings.voxel_mm)
    joined = super_resolve(copies, [each.field for each in alignments], grid, settings, progress.part(0.82, 0.96))

    # (i) Warp the mid-position image to the phases.
    fields = list(ordered_map(model.field, np.subtract(depths.of_phases, depths.mid_position)))
    warper, leading = Deformer(joined.image, cubic=True, later=settings.compact), stacks[0]

    def frame(depth: float, field: Field) -> Frame:
        there = model.moved(field)
        observed = nearest_images(leading, depths.of_images[0] - depth, there.path)
        return Frame({"phases": warper(field)}, field, observed=observed, cavity=there.cavity)

    progress.update(0.97, "Measuring sharpness")
    inputs = {f"stack_{number}": each.source for number, each in enumerate(series, start=1)}
    return Reconstruction(
        method="slices",
        settings=settings,
        reference=joined.image,
        times_s=tuple(np.arange(settings.bins, dtype=float).tolist()),
        frames=map(frame, depths.of_phases, fields),
        inputs=inputs if coil is None else {**inputs, "gradient_file": coil.source},
        cyclic=True,
        reference_kind="mid-position",
        volumes={"averaged": joined.averaged, "coverage": joined.stacks} | cavity_volume(model.cavity, grid),
        details=describe(series, model, depths, joined, fields, corrected=coil is not None),
        warnings=warnings + warnings_for(series, model, depths, alignments),
    )
