"""The end that all methods share: check every frame, write the result folder, and add the report."""

from __future__ import annotations

import os
import time
from collections.abc import Callable

from TR4DMRILib.analysis.quality.checker import QualityChecker, Surveyor
from TR4DMRILib.core.compiled import FALLBACK_NOTICE, kernels_available
from TR4DMRILib.core.parallel import aside, further, single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import FrameRecord, Reconstruction
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.result.writer import ResultWriter


def load_report() -> Callable[[Result], object]:
    """What writes the report. It is slow to import, which a method may get done while a core is idle."""
    from TR4DMRILib.report.page import write_report

    return write_report


def finish(
    reconstruction: Reconstruction, out: str | os.PathLike[str], *, overwrite: bool = False,
    progress: Progress = SILENT, started: float | None = None, surveyor: Surveyor | None = None,
) -> Result:  # fmt: skip
    """Consume the frames and publish the result. ``started`` is the method's ``time.perf_counter()`` at its start."""
    begun = time.perf_counter()
    if not kernels_available():
        reconstruction.warnings.append(FALLBACK_NOTICE)
    times = reconstruction.times_s
    with single_threaded_blas(), ResultWriter(out, overwrite=overwrite) as writer, aside() as start:
        ready = start(lambda: writer.begin(reconstruction))  # while the first frame prepares the checks
        checker = QualityChecker(reconstruction, surveyor)
        checked = further(checker.check, reconstruction.frames)
        metrics: list[dict[str, float | None]] = []
        for frame, measured in progress.part(0, 0.95).over(checked, len(times), "Reconstructing frames"):
            ready()
            writer.add(frame, FrameRecord(times[len(metrics)], "review"))  # a verdict needs the whole series
            metrics.append(measured)
        timings = {"setup_s": begun - (started or begun), "frames_s": time.perf_counter() - begun}

        progress.update(0.95, "Writing the report")
        load_report()(writer.preview(checker.records(metrics), timings))
        timings["total_s"] = time.perf_counter() - (started or begun)
        progress.update(1, "Done")  # the last chance to cancel: after this the folder is whole
        return writer.commit(timings)
