"""From an earlier result and a lighter signal to a new result. The steps are in `by_cine` and `by_trace`."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from TR4DMRILib.analysis.tumour.targets import read_target, target_names
from TR4DMRILib.core.compiled import fallback_notices
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.parallel import ordered_map, single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Reconstruction
from TR4DMRILib.core.volume import Source
from TR4DMRILib.io.cine.planes import CineInput, listed, open_cine
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.images.stored_image import checksum
from TR4DMRILib.io.result.driven import Driven
from TR4DMRILib.io.result.expansion import expand
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.result.writer import ResultWriter
from TR4DMRILib.io.study import frame_warnings
from TR4DMRILib.methods.decisions.organs import bring_organs
from TR4DMRILib.methods.finish import publish_with_report
from TR4DMRILib.methods.guide.by_cine import by_cine
from TR4DMRILib.methods.guide.by_trace import by_trace
from TR4DMRILib.methods.guide.settings import GuideSettings
from TR4DMRILib.methods.guide.source import ModelSource
from TR4DMRILib.methods.track import settings_of, stored_target
from TR4DMRILib.methods.track_outline import from_target

__all__ = ["GuideSettings", "guide", "memory_needed"]

AnyPath = str | os.PathLike[str]


def guide(
    result: Result | AnyPath, cine: CineInput | Sequence[CineInput] | None = None, *, trace: AnyPath | None = None,
    source_trace: AnyPath | None = None, out: AnyPath, overwrite: bool = False, progress: Progress = SILENT,
    **settings: Any,
) -> Result:  # fmt: skip
    """Drive the motion model of ``result`` by a 2D ``cine`` of up to three planes, or by a breathing ``trace``.

    ``source_trace`` was recorded while the source was scanned. ``settings`` are the fields of `GuideSettings`.
    """
    started, chosen = time.perf_counter(), GuideSettings(**settings)
    cines = listed(cine)
    if bool(cines) == (trace is not None) or (cines and source_trace is not None):
        cause = "a cine and a trace were both given" if cines else "nothing was given to drive the model"
        raise InputError("guide", cause, "Give either ", Setting("cine"), " or ", Setting("trace"))
    with single_threaded_blas():
        source = ModelSource(result)
        given = [source.result.folder, trace, source_trace, *cines]
        check_destination(out, overwrite, [each for each in given if isinstance(each, str | os.PathLike)])
        inputs, warnings = {"source": source.origin}, list(source.warnings)
        if trace is None:
            images = open_cine(cines, chosen.frame_interval, chosen.echo, progress.part(0, 0.03))
            inputs |= {f"cine_{number}": each for number, each in enumerate(images.sources, start=1)}
            warnings += check_same_patient(inputs, chosen.allow_different_patients) + frame_warnings(inputs)
            outcome = by_cine(source, images, progress.part(0.03, 0.8))
        else:
            outcome = by_trace(source, trace, source_trace, chosen, progress.part(0, 0.8))
            inputs |= {role: _file(path) for role, path in (("trace", trace), ("source_trace", source_trace)) if path}

        earlier, example = source.result, outcome.model.mean.joined()
        volumes = {name: earlier.volume(name) for name in earlier.volume_names if name == "cavity"}
        reconstruction = Reconstruction(
            "guide", chosen, earlier.reference, tuple(record.time_s for record in outcome.records), (), inputs,
            volumes=volumes | dict(outcome.volumes), details=outcome.details | {"source_method": earlier.method},
            warnings=[*warnings, *outcome.warnings, *fallback_notices()], reference_kind=earlier.schema.reference_kind,
            is_calibrated=earlier.has_calibrated_uncertainty or trace is not None,
        )  # fmt: skip
        frames = Driven(
            outcome.model, outcome.weights, outcome.radii, source.images(example), example, outcome.planes,
            outcome.plane_of,
        )  # fmt: skip
        with ResultWriter(out, overwrite=overwrite) as writer:
            writer.begin(reconstruction)
            writer.add_driven(frames, outcome.records)
            timings = {"frames_s": time.perf_counter() - started}
            along = functools.partial(_bring_along, earlier, chosen, reconstruction.warnings, progress.part(0.8, 0.93))
            made = publish_with_report(writer, reconstruction, timings, started, progress.part(0.93, 1), along)
    return made if chosen.compact else expand(made)


def memory_needed(result: Result | AnyPath, **settings: Any) -> tuple[int, int]:
    """About the most bytes that a run of ten minutes holds, and those of a result that is drawn on demand."""
    GuideSettings(**settings)
    volume = 4 * math.prod((result if isinstance(result, Result) else Result(result)).reference.grid.shape)
    return 2**30 + 12 * volume, 2**28 + 4 * volume


def _bring_along(
    source: Result, settings: GuideSettings, warnings: list[str], progress: Progress, made: Result
) -> None:
    if settings.targets:
        _bring_targets(source, warnings, progress.part(0, 0.5), made)
    if settings.organs:
        try:
            bring_organs(source, made, progress.part(0.5, 1))
        except InputError as error:
            warnings.append(f"The source's organs could not be tracked here: {error.cause}.")


def _bring_targets(source: Result, warnings: list[str], progress: Progress, made: Result) -> None:
    """Track each of the source's targets in the new result. One that cannot be is named, and costs no other."""
    names = target_names(source)

    def brought(name: str) -> str | None:
        try:
            target = read_target(source, name)
            settings = dataclasses.replace(settings_of(target), leave_out=None)
            stored_target(
                made, target.name, from_target(made, target), settings, dataclasses.replace(progress, on_update=None)
            )
        except InputError as error:
            return f"The source's target {name} could not be tracked here: {error.cause}."
        return None

    warnings += filter(None, progress.over(ordered_map(brought, names), len(names), "Tracking the source's targets"))


def _file(path: AnyPath) -> Source:
    return Source(os.fspath(path), lambda: checksum([Path(path)]))
