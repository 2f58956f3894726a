"""A self-gated radial file, read into spokes, gating lines and their times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from TR4DMRILib.core.errors import Setting
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.kspace.coils import coil_mixing
from TR4DMRILib.kspace.radial.trajectory import golden_trajectory, stored_trajectory

if TYPE_CHECKING:
    from TR4DMRILib.kspace.ismrmrd.reader import Lines, RawScan

_ALONG_THE_BODY = 0.95


@dataclass(frozen=True, eq=False)
class RadialScan:
    """``data`` is (coils, spokes, samples) at ``k`` (spokes, samples, 3), in cycles per voxel of ``raw.grid``.

    ``gating`` holds the last line of each group of gating lines. Both are multiplied by ``mixing``, which prewhitens
    and compresses the coils and keeps ``energy_kept``.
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
    timing_doubt: tuple[str, ...]


def read_radial(
    raw: RawScan, *, coils: int, units: str = "auto", negate: bool = False, progress: Progress = SILENT
) -> RadialScan:
    trajectory = stored_trajectory(raw, units, progress.part(0, 0.3))
    if min(raw.encoding.recon_shape) < 8:
        cause = f"it is not 3D: its matrix is {' x '.join(map(str, raw.encoding.recon_shape[::-1]))}"
        raise raw.refusal(cause, "Give the header's reconSpace the size of the volume")
    if not len(raw.gating):
        raise raw.refusal("it has no gating lines", "Flag the superior-inferior lines ACQ_IS_NAVIGATION_DATA")
    gating = raw.gating[_last_of_each_group(raw)]
    _check_direction(raw, gating)
    times_s, gating_times_s = _times(raw, gating)
    mixing, energy_kept = coil_mixing(raw, coils)
    data = raw.read(raw.image, mixing, progress.part(0.3, 1))
    trajectory = trajectory or golden_trajectory(raw, data)
    k = np.negative(trajectory.k, out=trajectory.k) if negate else trajectory.k
    lines = raw.read(gating, mixing)
    doubt = _timing_doubt(raw, times_s)
    return RadialScan(raw, k, data, times_s, lines, gating_times_s, mixing, energy_kept, trajectory.origin, doubt)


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
    first, interval_s = min(raw.image.rows[0], raw.gating.rows[0]), raw.encoding.repetition_ms / 1000
    return (raw.image.rows - first) * interval_s, (gating.rows - first) * interval_s


def _timing_doubt(raw: RawScan, times_s: np.ndarray) -> tuple[str, ...]:
    """A tick of the wrong length stretches every time, and only the header's repetition time can show it."""
    interval_ms = 1000 * np.ptp(times_s) / (len(raw.image) + len(raw.gating))
    stated_ms = raw.encoding.repetition_ms
    if not stated_ms or 0.8 < interval_ms / stated_ms < 1.25:
        return ()
    found = f"By their stamps, lines are {interval_ms:.3g} ms apart, but the header's TR is {stated_ms:.3g} ms."
    return f"{found} If the stamps count in other ticks, give their length with ", Setting("tick_ms"), "."
