"""The steps of Nie 2020, Fig. 1: from checked inputs to the frames in T1 and T2."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.parallel import Mapped, aside
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import Composed, Deformer
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.io.result.reader import T2_BIN
from TR4DMRILib.methods.reconstruct.engines import Guide, deformed_guide, make_engine, make_rival, registered_backwards
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.methods.reconstruct.t2_preparation import PreparedT2, prepare_t2
from TR4DMRILib.registration.multimodal import body_registered

_EDGE_REACH_MM = 10.0
"""Anatomy that enters a frame from outside the sharp image is unknown, and past this distance it is left blank."""


def plan(
    inputs: Inputs, settings: ReconstructSettings, progress: Progress = SILENT,
    meanwhile: Sequence[Callable[[], object]] = (),
) -> Reconstruction:  # fmt: skip
    """Do the work that frames share. Each frame is computed when it is taken from the reconstruction.

    The jobs ``meanwhile`` are done if a second core has time for them.
    """
    reference, cine = inputs.reference, inputs.cine

    def warper(volume: Volume) -> Deformer:
        cubic = settings.interpolation == "cubic"
        return Deformer(volume, reference.grid, cubic=cubic, reach_mm=_EDGE_REACH_MM, later=settings.compact)

    def steps_2_and_3() -> tuple[PreparedT2, Deformer, Callable[[Volume | None], Field]]:
        prepared = prepare_t2(inputs.bh, inputs.t2, settings.t2_plane, settings.t2_repair)
        t2 = inputs.in_view(prepared.volume)
        return prepared, warper(t2), body_registered(reference, t2, move_t1=settings.method == "B")

    # T2 needs nothing from the engine but its cavity, and that only at the end, so it fills a core that would idle.
    with aside() as start:
        t2_begun, t2_ended = start(steps_2_and_3) if inputs.t2 else None, []

        def on_cavity(cavity: Volume | None) -> None:
            if t2_begun is not None:
                t2_ended.append(start(lambda: _t2_motion(reference, t2_begun()[2](cavity), settings)))

        t1_warper = start(lambda: warper(reference))
        for job in meanwhile:
            start(job)
        engine = make_engine(reference, cine, settings, inputs.cavity, progress.part(0, 0.7), on_cavity)
        warnings, details = [*inputs.warnings, *engine.warnings], dict(engine.details)
        volumes = {} if engine.cavity is None else {"cavity": mask_on(engine.cavity, reference.grid)}
        warp_t1 = t1_warper()
        if t2_begun is not None:
            progress.update(0.7, "Registering T1 and T2")
            prepared, warp_t2, _ = t2_begun()
            volumes[T2_BIN] = warp_t2.sharp
            warnings += prepared.warnings
            details |= prepared.details
            t2_field = t2_ended[-1]()
    rival = make_rival(reference, cine, settings, inputs.cavity, progress.part(0.8, 0.9))
    if inputs.bh2 is not None:
        second = inputs.in_view(inputs.bh2)
        second_engine, warp_second = make_engine(second, cine, settings, None, progress.part(0.9, 1)), warper(second)

    def frame(observed: Volume) -> Frame:
        registration = engine.register(observed)
        images = {"t1": warp_t1(registration.field)}
        if inputs.t2:
            images["t2"] = warp_t2(t2_field(observed, registration.field))
        again = None if inputs.bh2 is None else warp_second(second_engine.register(observed).field)
        cavity = registration.cavity
        back = registered_backwards(reference, observed, cavity, settings) if settings.inverse_check else None
        return Frame(images, registration.field, observed, cavity, second=again, rival=rival(observed), backward=back)

    frames: Iterable[Frame] = Mapped(frame, cine) if engine.concurrent else map(frame, cine)
    return Reconstruction(
        "reconstruct", settings, reference, cine.times_s or (), frames, inputs.sources,
        volumes=volumes, details=details, warnings=warnings,
    )  # fmt: skip


def _t2_motion(t1: Volume, between: Field, settings: ReconstructSettings) -> Guide:
    """Steps 4 and 5: from the field ``between`` the contrasts, what gives the one field that takes T2 to a frame."""
    if settings.method == "A":
        return lambda observed, field: Composed(field, between)
    return deformed_guide(t1, between, settings)
