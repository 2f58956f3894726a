"""A self-gated radial file, read into spokes, gating lines and their times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.kspace.coils import coil_mixing
from TR4DMRILib.kspace.radial.calibration import CoarseImager, StackImager
from TR4DMRILib.kspace.radial.delays import Delays, measure_delays
from TR4DMRILib.kspace.radial.stack import StackOfStars, stack_of
from TR4DMRILib.kspace.radial.stack_gating import centre_lines
from TR4DMRILib.kspace.radial.trajectory import golden_trajectory, stored_trajectory

if TYPE_CHECKING:
    from TR4DMRILib.kspace.ismrmrd.reader import Lines, RawScan

_ALONG_THE_BODY = 0.95


@dataclass(frozen=True, eq=False)
class RadialScan:
    """``data`` is (coils, spokes, samples) at ``k`` (spokes, samples, 3), in cycles per voxel of ``raw.grid``.

    ``gating`` holds the last line of each group of gating lines, or the centres of a ``stack`` of stars, and may be
    empty. Both are multiplied by ``mixing``, which prewhitens and compresses the coils and keeps ``energy_kept``.
    ``delays`` have been corrected.
    """

    raw: RawScan
    k: np.ndarray
    data: np.ndarray
    times_s: np.ndarray
    gating: np.ndarray
    gating_times_s: np.ndarray
    mixing: np.ndarray
    energy_kept: float
    trajectory_origin: str
    timing_doubt: str
    stack: StackOfStars | None = None
    delays: Delays | None = None

    def imager(self) -> CoarseImager:
        known = self.k, self.data, self.raw.grid.shape
        return CoarseImager(*known) if self.stack is None else StackImager(*known, self.stack)


def read_radial(
    raw: RawScan, *, coils: int, units: str = "auto", negate: bool = False, oversampling: float | None = None,
    turn_deg: float = 0.0, mirror: bool = False, correct_delays: bool = True, progress: Progress = SILENT,
) -> RadialScan:  # fmt: skip
    trajectory = stored_trajectory(raw, units, oversampling, progress.part(0, 0.3))
    if min(raw.encoding.recon_shape) < 8:
        cause = f"it is not 3D: its matrix is {' x '.join(map(str, raw.encoding.recon_shape[::-1]))}"
        raise raw.refusal(cause, "Give the header's reconSpace the size of the volume")
    gating = raw.gating[_last_of_each_group(raw)]
    times_s, gating_times_s = _times(raw, gating)
    mixing, energy_kept = coil_mixing(raw, coils)
    data = raw.read(raw.image, mixing, progress.part(0.3, 1))
    if raw.encoding.vendor in ("philips", "ge"):
        _undo_chopping(raw, data)
    trajectory = trajectory or golden_trajectory(raw, data, oversampling)
    k, stack, delays = trajectory.k, None, None
    lines = np.zeros((len(data), 0, 1), np.complex64)
    if trajectory.steps is not None:
        if raw.were_slices:
            _centre_slab(trajectory.steps, data)
        stack = stack_of(raw, trajectory.steps, data)
        stack = replace(stack, partitions=-stack.partitions) if negate else stack
    if turn_deg or mirror:
        _turn(k, raw.grid.spacing, turn_deg, mirror)
    if negate:
        np.negative(k, out=k)
    if stack is not None:
        k[..., 0] = stack.kz[:, None]
        delays = _corrected_delays(raw, k, data, stack) if correct_delays else None
        lines, centre_times_s = centre_lines(k, data, times_s, stack)
    if lines.size:
        gating_times_s = centre_times_s
    elif len(gating):
        _check_direction(raw, gating)
        lines = raw.read(gating, mixing)
    doubt, origin = _timing_doubt(raw, times_s, stack), trajectory.origin
    return RadialScan(raw, k, data, times_s, lines, gating_times_s, mixing, energy_kept, origin, doubt, stack, delays)


def _turn(k: np.ndarray, spacing: np.ndarray, turn_deg: float, mirror: bool) -> None:
    """Reverse the phase axis if asked, then turn from read towards phase."""
    per_mm = k[..., 2] / float(spacing[2]) + k[..., 1] * (-1j if mirror else 1j) / float(spacing[1])
    per_mm *= np.exp(1j * np.radians(turn_deg))
    k[..., 1], k[..., 2] = per_mm.imag * spacing[1], per_mm.real * spacing[2]


def _corrected_delays(raw: RawScan, k: np.ndarray, data: np.ndarray, stack: StackOfStars) -> Delays | None:
    delays = measure_delays(k, data, stack)
    if delays is None:
        raw.notes.append("Gradient delays could not be measured, and were not corrected. Look for streaks and shading.")
    else:
        delays.correct(k, data)
    return delays


def _undo_chopping(raw: RawScan, data: np.ndarray) -> None:
    """The converters of Philips and GE negate odd ``kspace_encode_step_1``. The spokes' centres show if they erred."""
    index = raw.image.heads["idx"]
    odd, partition = index["kspace_encode_step_1"] % 2 == 1, index["kspace_encode_step_2"]
    centres = data[:, :, np.argmax(np.abs(data[0]).sum(axis=0))]
    means = np.zeros((2, int(partition.max()) + 1, len(data)), complex)
    np.add.at(means, (odd.astype(int), partition), centres.T)
    if np.vdot(*means).real < 0:
        data *= np.where(odd, -1, 1).astype(np.float32)[:, None]


def _centre_slab(steps: np.ndarray, data: np.ndarray) -> None:
    """GE may negate odd partitions, which shifts the slab by half. Its ends are darker than its middle."""
    count = int(steps.max()) + 1
    centres = np.zeros((count, len(data)), complex)
    np.add.at(centres, steps, data[:, :, np.argmax(np.abs(data[0]).sum(axis=0))].T)
    centres /= np.maximum(np.bincount(steps), 1)[:, None]
    profile = (np.abs(np.fft.ifft(centres, 4 * count, axis=0)) ** 2).sum(axis=1)
    near = np.arange(-2, 3)
    if profile[near].sum() < profile[2 * count + near].sum():
        data *= np.where(steps % 2, -1, 1).astype(np.float32)[:, None]


def _last_of_each_group(raw: RawScan) -> np.ndarray:
    """Which gating lines come just before a spoke. Eddy currents from the jump in k-space spoil the earlier ones."""
    rows = np.concatenate([raw.gating.rows, raw.image.rows])
    order = np.lexsort((rows, np.concatenate([raw.gating.times_s, raw.image.times_s])))
    is_gating = order < len(raw.gating)
    return order[is_gating & ~np.append(is_gating[1:], False)]


def _check_direction(raw: RawScan, gating: Lines) -> None:
    """A stored gating line that does not run along the body betrays a trajectory in another frame or order."""
    stored = raw.trajectory(gating[:1])
    if stored is None or stored.shape[2] < 3:
        return
    direction = (stored[0, -1] - stored[0, 0])[2::-1] @ raw.axes
    if abs(direction[2]) < _ALONG_THE_BODY * np.linalg.norm(direction):
        raw.notes.append(
            "By its stored trajectory, the gating line is not superior-inferior. If the trajectory's columns are not "
            "read, phase and slice, the image is turned: check its orientation."
        )


def _times(raw: RawScan, gating: Lines) -> tuple[np.ndarray, np.ndarray]:
    """Of the spokes and the gating lines: by their stamps or, in a file without any, by the repetition time."""
    if np.ptp(raw.image.times_s) > 0:
        return raw.image.times_s, gating.times_s
    if not raw.encoding.repetition_ms:
        raise raw.refusal("its lines have no times", "Fill in acquisition_time_stamp, or the header's TR")
    raw.notes.append("The lines have no time stamps, so they were taken to follow each other at the header's TR.")
    first, interval_s = raw.gating.rows.min(initial=raw.image.rows[0]), raw.encoding.repetition_ms / 1000
    return (raw.image.rows - first) * interval_s, (gating.rows - first) * interval_s


def _timing_doubt(raw: RawScan, times_s: np.ndarray, stack: StackOfStars | None) -> str:
    """A tick of the wrong length stretches every time, and only the header's repetition time can show it."""
    interval_ms = 1000 * np.ptp(times_s) / (len(raw.image) + len(raw.gating))
    if stack is not None:  # fat saturation pauses between the passes
        intervals = np.diff(times_s)
        interval_ms = 1000 * float(np.mean(np.minimum(intervals, np.percentile(intervals, 90))))
    stated_ms = raw.encoding.repetition_ms
    if not stated_ms or 0.8 < interval_ms / stated_ms < 1.25:
        return ""
    found = f"By their stamps, lines are {interval_ms:.3g} ms apart, but the header's TR is {stated_ms:.3g} ms."
    return f"{found} If the stamps count in other ticks, give the length of a tick."
