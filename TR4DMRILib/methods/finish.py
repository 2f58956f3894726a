"""The end that all methods share: check every frame, write the result folder, and add the report."""

from __future__ import annotations

import os
import time
from collections.abc import Callable

from TR4DMRILib.analysis.motion.body_shift import BodyShift, measured_shift
from TR4DMRILib.analysis.quality.checker import QualityChecker
from TR4DMRILib.core.compiled import fallback_notices
from TR4DMRILib.core.parallel import FRAMES_AHEAD, in_background, ordered_map, single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import FrameRecord, Reconstruction
from TR4DMRILib.io.result.reader import RECORD_FILE, Result
from TR4DMRILib.io.result.writer import ResultWriter, write_json
from TR4DMRILib.report.page import write_report


def finish(
    reconstruction: Reconstruction, out: str | os.PathLike[str], *, overwrite: bool = False,
    progress: Progress = SILENT, started: float | None = None,
) -> Result:  # fmt: skip
    """Consume the frames and publish the result. ``started`` is the method's ``time.perf_counter()`` at its start."""
    begun = time.perf_counter()
    times = reconstruction.times_s
    with single_threaded_blas(), ResultWriter(out, overwrite=overwrite) as writer:
        checker = QualityChecker(reconstruction)
        checked = ordered_map(checker.check, reconstruction.frames, FRAMES_AHEAD)
        metrics: list[dict[str, float | None]] = []
        with in_background(writer.begin, reconstruction) as begun_writing:
            for frame, measured in progress.part(0, 0.95).over(checked, len(times), "Reconstructing frames"):
                begun_writing.result()
                writer.add(frame, FrameRecord(times[len(metrics)], "review"))  # a verdict needs the whole series
                metrics.append(measured)
        reconstruction.warnings.extend(fallback_notices())
        timings = {"setup_s": begun - (started or begun), "frames_s": time.perf_counter() - begun}

        writer.preview(checker.records(metrics))
        return publish_with_report(writer, reconstruction, timings, started or begun, progress.part(0.95, 1))


def publish_with_report(
    writer: ResultWriter, reconstruction: Reconstruction, timings: dict[str, float], started: float,
    progress: Progress, add: Callable[[Result], None] | None = None,
) -> Result:  # fmt: skip
    """Once all frames are in. ``add`` may put targets into the staged result, and warnings into the reconstruction."""
    found = {"body_shift": measured_shift(writer.preview(timings=timings))}
    if shift := BodyShift.of(found["body_shift"]):
        reconstruction.warnings.append(shift.in_words())
    if add is not None:
        (staged := writer.preview()).record.update(found)
        write_json(staged.folder / RECORD_FILE, staged.record)  # what adds to a result first checks it against that
        add(staged)
        (staged.folder / RECORD_FILE).unlink()
    progress.update(0, "Writing the report")
    write_report(writer.preview())
    timings["total_s"] = time.perf_counter() - started
    progress.update(1, "Done")  # the last chance to cancel: after this the folder is whole
    return writer.commit(timings, found)
