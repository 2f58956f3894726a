"""The motion of the phases of one averaged breath. Every method that has such phases registers them here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from TR4DMRILib.anatomy.outline import body_mask
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import LazyMap, ordered_map, single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Series, Source, Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.fields import invert, one_way_error, resample_field
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.registration.api import Breathing, Engine, FrameMotion, engine_for, register

MOST_VOXELS = 1_000_000
"""Larger phases are compared on a coarser grid, on which their motion is also kept."""
_MOST_REFERENCE_VOXELS = 6_000_000


@dataclass(frozen=True)
class PhaseMotion:
    """Each phase's motion into the reference, and the mask on the reference of what slides, if anything does.

    ``inconsistency_mm`` is the most that a phase's two directions disagreed, where both were registered.
    """

    phases: list[FrameMotion]
    cavity: Volume | None
    warnings: list[str]
    details: dict[str, Any]
    inconsistency_mm: float = 0.0


def register_phases(
    reference: Volume, phases: Series, *, own: int | None = None, cavity: Volume | None = None, sliding: bool = True,
    both_ways: bool = False, progress: Progress = SILENT,
) -> PhaseMotion:  # fmt: skip
    """Register the reference to every phase but its ``own``, with the viscera sliding along the body wall.

    ``both_ways`` gives the mean of the field found directly and the true inverse of the one found the other way, on
    the phases' grid. That does not depend on which image was moved, and its own inverse is the only one in use.
    """
    others = phases.select([number for number in range(len(phases)) if number != own])

    def registered(phase: Volume) -> tuple[FrameMotion, float]:
        there = engine.register(phase)
        if not both_ways:
            return there, 0.0
        forward = resample_field(there.field, phases.grid)
        backward = register(phase, reference, Breathing(there.cavity, there.cavity is not None))
        mean = Field((forward.vectors + invert(backward, phases.grid).vectors) / 2, phases.grid)
        return replace(there, field=mean), one_way_error(forward, backward, body_mask(phase))

    engine = _engine(reference, phases, cavity, sliding, progress.part(0, 0.4 if both_ways else 0.7))
    with single_threaded_blas():
        rest = progress.part(0.4 if both_ways else 0.7, 1)
        found = list(rest.over(ordered_map(registered, others), len(others), "Registering the phases"))
    motions = [motion for motion, _ in found]
    if own is not None:
        motions.insert(own, _still(engine, motions[0].field.grid))
    return PhaseMotion(motions, engine.cavity, engine.warnings, engine.details, max(apart for _, apart in found))


def cavity_volume(cavity: Volume | None, reference: Grid) -> dict[str, Volume]:
    """What a result keeps of the body cavity."""
    return {} if cavity is None else {"cavity": mask_on(cavity, reference)}


def acquired_phases(
    phases: Series, reference: int, *, method: str, settings: Settings, times_s: Sequence[float],
    inputs: Mapping[str, Source], details: dict[str, Any], warnings: list[str], sliding: bool = True,
    progress: Progress = SILENT,
) -> Reconstruction:  # fmt: skip
    """A cyclic reconstruction whose frames are the phases themselves, each with its motion into one of them."""
    image, grid = phases[reference], _within(phases.grid, MOST_VOXELS)
    sharp = coarsen(as_signal(image), _within(phases.grid, _MOST_REFERENCE_VOXELS))

    def compared(phase: Volume) -> Volume:
        return Volume(coarsen(as_signal(phase), grid).array, grid)

    def frame(number: int) -> Frame:
        found = engine.register(compared(phase := phases[number]))
        found = _still(engine, found.field.grid) if number == reference else found
        return Frame({"phases": phase}, found.field, observed=phase, cavity=found.cavity)

    scan = Series(load=lambda number: compared(phases[number]).array, count=len(phases), grid=grid)
    engine = _engine(sharp, scan, None, sliding, progress)
    return Reconstruction(
        method=method,
        settings=settings,
        reference=image,
        times_s=tuple(map(float, times_s)),
        frames=LazyMap(frame, range(len(phases))),
        inputs=inputs,
        cyclic=True,
        reference_kind="exhale",
        is_calibrated=engine.cavity is not None,
        volumes=cavity_volume(engine.cavity, image.grid),
        details=details | engine.details,
        warnings=warnings + engine.warnings,
    )


def _engine(reference: Volume, phases: Series, cavity: Volume | None, sliding: bool, progress: Progress) -> Engine:
    method = Breathing(cavity, sliding, names=("reference phase", "sorted scan"))
    with single_threaded_blas():
        return engine_for(reference, phases, method, progress)


def _still(engine: Engine, grid: Grid) -> FrameMotion:
    """The motion of the phase that is the reference."""
    return FrameMotion(Field.zero(grid), engine.cavity and mask_on(engine.cavity, grid))


def _within(grid: Grid, voxels: int) -> Grid:
    """The grid with its finest axes coarsened until it has about so many voxels at most."""
    least = float(grid.spacing.min())
    while math.prod(np.ceil(grid.extent / np.maximum(grid.spacing, least) - 1e-6)) > voxels:
        least *= 1.02
    return grid if least == grid.spacing.min() else grid.with_spacing(np.maximum(grid.spacing, least))
