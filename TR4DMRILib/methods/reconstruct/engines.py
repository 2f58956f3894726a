"""The two registration engines behind one face."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Rival
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.deformed import Composed
from TR4DMRILib.imaging.fields import invert
from TR4DMRILib.imaging.warp import resample, warp
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.registration.demons.engine import DemonsEngine, DemonsSettings
from TR4DMRILib.registration.fast.engine import FastEngine, Registration

Guide = Callable[[Volume, Field], Field]
"""From a cine frame and the breath-hold's field to it, another image's field to it."""


class Engine(Protocol):
    """``concurrent`` says whether several frames may be registered at once. ``details`` go into the result."""

    concurrent: bool
    cavity: Volume | None
    warnings: list[str]
    details: dict[str, Any]

    def register(self, frame: Volume) -> Registration: ...


class _Fast(FastEngine):
    concurrent = True


class _Demons:
    concurrent = False

    def __init__(self, reference: Volume, settings: DemonsSettings) -> None:
        self._engine = DemonsEngine(reference, settings)
        self.cavity: Volume | None = None
        self.warnings: list[str] = []
        self.details: dict[str, Any] = {"demons_log": self._engine.log}

    def register(self, frame: Volume) -> Registration:
        return Registration(self._engine.register(frame))


def make_engine(
    reference: Volume, cine: Series, settings: ReconstructSettings, cavity: Volume | None, progress: Progress,
    on_cavity: Callable[[Volume | None], object] = id,
) -> Engine:  # fmt: skip
    """``on_cavity`` is called as soon as the engine has a cavity, or has none. The last call holds."""
    if settings.engine == "fast":
        return _Fast(reference, cine, cavity=cavity, sliding=settings.sliding, progress=progress, on_cavity=on_cavity)
    on_cavity(None)
    for _ in progress.over(cine, len(cine), "Surveying the cine"):  # a bad frame is refused now, not hours from now
        pass
    return _Demons(reference, _demons_settings(settings))


def deformed_guide(reference: Volume, deformation: Field, settings: ReconstructSettings) -> Guide:
    """Registers to each frame what ``deformation`` makes of the reference."""
    if settings.engine == "fast":
        # The deformed image matches a frame exactly where the reference does, so a second search has nothing to find.
        undone = invert(deformation)
        return lambda frame, field: Composed(field, undone)
    engine = DemonsEngine(warp(reference, deformation, cubic=True), _demons_settings(settings))
    return lambda frame, field: engine.register(frame)


def _demons_settings(settings: ReconstructSettings) -> DemonsSettings:
    own = {name: getattr(settings, f"pseudo_{name}") for name in ("beta", "weight_lr", "weight_ap", "weight_si")}
    own |= {name: getattr(settings, f"demons_{name}") for name in ("alpha", "sigma", "iterations", "tolerance")}
    return DemonsSettings(pseudo_force=settings.pseudo_force, **own)


def registered_backwards(
    reference: Volume, frame: Volume, cavity: Volume | None, settings: ReconstructSettings
) -> Field:
    """The field that deforms a frame to the reference, knowing nothing of the way there but the frame's ``cavity``.

    They swap roles: the frame is interpolated to the reference's voxel size, and the reference cut to the frame's.
    """
    grid = frame.grid
    held = coarsen(reference, grid).array * (reference.grid.contains(grid.points()) | grid.is_slice)
    moving = resample(frame, grid.with_spacing(np.minimum(grid.spacing, reference.grid.spacing.min())), cubic=True)
    target = Series.from_arrays([held], grid)
    engine = make_engine(moving, target, replace(settings, sliding=cavity is not None), cavity, SILENT)
    return engine.register(target[0]).field


def make_rival(
    reference: Volume, cine: Series, settings: ReconstructSettings, cavity: Volume | None, progress: Progress
) -> Callable[[Volume], Rival | None]:
    """What registers a frame with the default settings, for the quality checks, if these are not the default ones."""
    if not settings.second_opinion or (settings.engine == "fast" and settings.sliding and cavity is None):
        return lambda frame: None
    engine = FastEngine(reference, cine, progress=progress)

    def rival(frame: Volume) -> Rival:
        found = engine.register(frame)
        return Rival(found.field, found.cavity)

    return rival
