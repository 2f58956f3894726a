"""The main job: time-resolved 4D MRI in T1 and T2, after Li 2018 and Nie 2020. Its method is in `steps`."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from typing import Any

from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.carry import with_carried
from TR4DMRILib.methods.carry_inputs import carried_paths, read_carried
from TR4DMRILib.methods.carry_request import carry_requests
from TR4DMRILib.methods.finish import finish
from TR4DMRILib.methods.input_checks import Image
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings, memory_needed
from TR4DMRILib.methods.reconstruct.steps import plan

__all__ = ["ReconstructSettings", "memory_needed", "reconstruct"]


def reconstruct(
    bh: Image, fb: Image, t2: Image | Sequence[Image] | None = (), *, bh2: Image | None = None,
    cavity: Image | None = None, carry: Mapping[str, Image] | None = None,
    carry_registration: Mapping[str, str | os.PathLike[str]] | None = None, carry_invert: Sequence[str] = (),
    carry_with: Mapping[str, str] | None = None, out: str | os.PathLike[str], overwrite: bool = False,
    progress: Progress = SILENT, **settings: Any,
) -> Result:  # fmt: skip
    """Deform the breath-hold ``bh``, and the nearest of the ``t2`` bins, onto every frame of the cine ``fb``.

    ``bh2`` is a second breath-hold, for the cross-consistency check. ``cavity`` is a mask, on ``bh``, of what slides
    inside the body wall, in place of the automatic one. ``settings`` are the fields of `ReconstructSettings`.

    ``carry`` has further sharp images by name, each of which becomes a series. By the same names,
    ``carry_registration`` has the clinic's registrations, ``carry_invert`` those to be read backwards, and
    ``carry_with`` what an image was taken in one breath with: ``"reference"`` or another of them.
    """
    started = time.perf_counter()
    chosen = ReconstructSettings(**settings)
    requests = carry_requests(carry, carry_registration, carry_invert, carry_with)
    check_destination(out, overwrite, carried_paths(requests))
    inputs = Inputs(bh, fb, t2, bh2, cavity, chosen)
    carried = read_carried(
        requests, inputs.reference, chosen.echo, chosen.allow_different_patients, inputs.sources.values()
    )
    share = 0.05 + 0.9 * 30 / (30 + len(inputs.cine))
    with single_threaded_blas():
        planned = share * 3 / (3 + len(carried))
        reconstruction = plan(inputs, chosen, progress.part(0, planned))
        reconstruction = with_carried(reconstruction, carried, chosen, progress.part(planned, share))
    return finish(reconstruction, out, overwrite=overwrite, progress=progress.part(share, 1), started=started)
