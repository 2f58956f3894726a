"""The further registrations that a run may be asked to check itself against."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.reconstruction import Frame, SecondOpinion
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.methods.carry import deformer
from TR4DMRILib.methods.reconstruct.inputs import Inputs, registration_method
from TR4DMRILib.methods.reconstruct.same_anatomy import check_anatomy
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.registration.api import engine_for, register


class CrossChecks:
    """A second breath-hold, the inverse registration, and the default method's opinion of any other.

    ``reference`` is the breath-hold in the cine's contrast.
    """

    def __init__(self, inputs: Inputs, reference: Volume, settings: ReconstructSettings, progress: Progress) -> None:
        self._reference, self._settings = reference, settings
        self.warnings: list[str] = []
        self._default = self._second = None
        default = registration_method(ReconstructSettings())
        if settings.second_opinion and registration_method(settings, inputs.cavity) != default:
            self._default = engine_for(inputs.reference, inputs.cine, default, progress.part(0, 0.5))
            if settings.engine == "demons" and self._default.redrawn is not None:
                self.warnings.append(
                    "Demons registration needs equal contrasts, but the cine has another. Use the fast engine."
                )
        if inputs.bh2 is not None:
            role, allowed = "The second breath-hold", settings.allow_different_patients
            self.warnings += check_anatomy(inputs.bh, inputs.bh2, role, None, allowed)
            second = inputs.in_view(inputs.bh2)
            engine = engine_for(second, inputs.cine, registration_method(settings), progress.part(0.5, 1))
            self._second = (
                engine,
                deformer(engine.redrawn.image if engine.redrawn else second, inputs.reference.grid, settings),
            )

    def added_to(self, frame: Frame, observed: Volume) -> Frame:
        if self._default is not None:
            found = self._default.register(observed)
            frame = replace(frame, second_opinion=SecondOpinion(found.field, found.cavity))
        if self._second is not None:
            engine, deform = self._second
            frame = replace(frame, second=deform(engine.register(observed).field))
        if self._settings.inverse_check:
            frame = replace(
                frame, backward=registered_backwards(self._reference, observed, frame.cavity, self._settings)
            )
        return frame


def registered_backwards(
    reference: Volume, frame: Volume, cavity: Volume | None, settings: ReconstructSettings
) -> Field:
    """The field that deforms a frame to the reference, knowing nothing of the way there but the frame's ``cavity``.

    They swap roles: the frame is interpolated to the reference's voxel size, and the reference cut to the frame's.
    """
    grid = frame.grid
    held = coarsen(reference, grid).array * (reference.grid.contains(grid.points()) | grid.is_slice)
    moving = resample(frame, grid.with_spacing(np.minimum(grid.spacing, reference.grid.spacing.min())), cubic=True)
    return register(
        moving, Volume(held, grid), registration_method(replace(settings, sliding=cavity is not None), cavity)
    )
