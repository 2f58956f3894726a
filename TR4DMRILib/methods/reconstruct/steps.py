"""The steps of Nie 2020, Fig. 1: from checked inputs to the frames in T1 and T2."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.parallel import LazyMap, in_background
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import REDRAWN, Frame, Reconstruction
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import invert
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.io.result.reader import T2_BIN
from TR4DMRILib.methods.carry import Carrier, deformer
from TR4DMRILib.methods.reconstruct.cross_checks import CrossChecks
from TR4DMRILib.methods.reconstruct.inputs import Inputs, registration_method
from TR4DMRILib.methods.reconstruct.same_anatomy import check_anatomy
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.methods.reconstruct.t2_preparation import PreparedT2, prepare_t2
from TR4DMRILib.registration.api import BetweenContrasts, WholeBody, engine_for, register


def plan(inputs: Inputs, settings: ReconstructSettings, progress: Progress = SILENT) -> Reconstruction:
    """Do the work that frames share. Each frame is computed when it is taken from the reconstruction."""
    t1, cine = inputs.reference, inputs.cine

    # Steps 2 and 3 begin, for T2, while step 4 is prepared: registering the breath-hold to the cine.
    with in_background(_t2_on_whole_body, inputs, settings) as t2_job:
        engine = engine_for(t1, cine, registration_method(settings, inputs.cavity), progress.part(0, 0.7))
    warnings, details = (
        [*inputs.warnings, *engine.warnings],
        {"frames_spanned": inputs.frames_spanned, **engine.details},
    )
    volumes = {} if engine.cavity is None else {"cavity": mask_on(engine.cavity, t1.grid)}
    if engine.redrawn is not None:
        volumes[REDRAWN] = engine.redrawn.image
    deform_t1 = deformer(t1, t1.grid, settings)

    # Step 3 ends: T1 and T2 are registered in lung, other viscera and wall apart.
    t2_bin, whole_body = t2_job.result()
    if t2_bin and whole_body:
        progress.update(0.7, "Registering T1 and T2")
        volumes[T2_BIN] = t2_bin.volume
        warnings, details = warnings + t2_bin.warnings, details | t2_bin.details
        carry_t2 = _t2_carrier(t1, t2_bin.volume, whole_body.in_parts(engine.cavity), settings)
    checks = CrossChecks(inputs, volumes.get(REDRAWN, t1), settings, progress.part(0.8, 1))
    warnings += checks.warnings

    # Steps 4 and 5: register each frame, and resample each contrast once.
    def frame(observed: Volume) -> Frame:
        motion = engine.register(observed)
        images = {"t1": deform_t1(motion.field)}
        if t2_bin:
            images["t2"] = carry_t2(observed, motion.field)
        return checks.added_to(Frame(images, motion.field, observed, motion.cavity), observed)

    frames = LazyMap(frame, cine) if engine.concurrent else map(frame, cine)
    return Reconstruction(
        "reconstruct", settings, t1, cine.times_s or (), frames, inputs.sources,
        volumes=volumes, details=details, warnings=warnings, redrawn=engine.redrawn,
        is_calibrated=engine.cavity is not None and inputs.cavity is None and not cine.grid.is_slice,
    )  # fmt: skip


def _t2_on_whole_body(inputs: Inputs, settings: ReconstructSettings) -> tuple[PreparedT2 | None, WholeBody | None]:
    """Choose and repair the T2 bin, and register it with T1. Method A moves T2, and method B moves T1."""
    if not inputs.t2:
        return None, None
    chosen = prepare_t2(inputs.bh, inputs.t2, settings.t2_plane, settings.t2_repair)
    t1, t2 = inputs.reference, inputs.in_view(chosen.volume)
    pair = (t2, t1) if settings.method == "A" else (t1, t2)
    registered = BetweenContrasts(target_is_t1=settings.method == "A").whole_body(*pair)
    # Beside a cine of one slice, the whole volumes tell more.
    held, own = (t1, registered) if t2 is chosen.volume or inputs.bh.grid.is_slice else (inputs.bh, None)
    shown = replace(
        chosen.volume if own is None else t2, source=inputs.t2[chosen.details["t2_bin"]["chosen"] - 1].source
    )
    doubts = check_anatomy(held, shown, "T2", own, settings.allow_different_patients)
    return replace(chosen, volume=t2, warnings=[*doubts, *chosen.warnings]), registered


def _t2_carrier(
    t1: Volume, t2: Volume, link: Field, settings: ReconstructSettings
) -> Callable[[Volume, Field], Volume]:
    """What gives, from a cine frame and T1's field to it, T2 in that frame. ``link`` is the outcome of step 3."""
    if settings.method == "B" and settings.engine == "demons":
        deformed, deform = warp(t1, link, cubic=True), deformer(t2, t1.grid, settings)
        return lambda observed, field: deform(register(deformed, observed, registration_method(settings)))
    # Method B's deformed T1 matches a frame exactly where T1 does, so a second search has nothing to find.
    carrier = Carrier(t2, link if settings.method == "A" else invert(link), t1.grid, settings)
    return lambda observed, field: carrier(field)
