"""From the respiratory phases of a k-space method to the common result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.registration.pair import register


def registered_phases(
    phases: Sequence[Volume],
    *,
    method: str,
    settings: Settings,
    times_s: Sequence[float],
    source: Source,
    details: dict[str, Any],
    warnings: list[str],
    exhale: int = 0,
    reference: Volume | None = None,
    volumes: Mapping[str, Volume] | None = None,
    progress: Progress = SILENT,
) -> Reconstruction:
    """A cyclic reconstruction whose frames are registered to the reference as they are asked for."""
    anchor = phases[exhale] if reference is None else reference

    def frames() -> Iterator[Frame]:
        motion = None
        for phase in progress.over(phases, len(phases), "Registering the phases"):
            motion = Field.zero(phase.grid) if phase is anchor else register(anchor, phase, start=motion)
            yield Frame({"phases": phase}, motion, observed=phase)

    return Reconstruction(
        method=method,
        settings=settings,
        reference=anchor,
        times_s=tuple(float(time) for time in times_s),
        frames=frames(),
        inputs={"raw": source},
        cyclic=True,
        volumes=volumes or {},
        details=details,
        warnings=warnings,
    )
