"""The two registration engines behind one face."""

from __future__ import annotations

from typing import Any, Protocol

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.methods.reconstruct_settings import ReconstructSettings
from TR4DMRILib.registration.demons import DemonsEngine, DemonsSettings
from TR4DMRILib.registration.fast import FastEngine, Registration


class Engine(Protocol):
    """``concurrent`` says whether several frames may be registered at once. ``details`` go into the result."""

    concurrent: bool
    cavity: Volume | None
    warnings: list[str]
    details: dict[str, Any]

    def register(self, frame: Volume) -> Registration: ...

    def for_deformed(self, reference: Volume, deformation: Field, progress: Progress = SILENT) -> Engine:
        """An engine for ``reference``, which is this one's through a small ``deformation``."""


class _Demons:
    concurrent = False

    def __init__(self, reference: Volume, settings: DemonsSettings) -> None:
        self._engine = DemonsEngine(reference, settings)
        self.cavity: Volume | None = None
        self.warnings: list[str] = []
        self.details: dict[str, Any] = {"demons_log": self._engine.log}

    def register(self, frame: Volume) -> Registration:
        return Registration(self._engine.register(frame))

    def for_deformed(self, reference: Volume, deformation: Field, progress: Progress = SILENT) -> Engine:
        return _Demons(reference, self._engine.settings)


def make_engine(
    reference: Volume, cine: Series, settings: ReconstructSettings, cavity: Volume | None, progress: Progress
) -> Engine:
    if settings.engine == "fast":
        return FastEngine(reference, cine, cavity=cavity, sliding=settings.sliding, progress=progress)
    for _ in progress.over(cine, len(cine), "Surveying the cine"):  # a bad frame is refused now, not hours from now
        pass
    return _Demons(reference, DemonsSettings(pseudo_force=settings.pseudo_force))
