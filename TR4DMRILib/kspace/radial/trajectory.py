"""Where a radial file's samples lie: from its stored trajectory in whatever units, or from the golden means."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from TR4DMRILib.core.errors import Setting
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.kspace.radial.readout import acquired_edge
from TR4DMRILib.kspace.radial.spokes import GOLDEN_MEANS, golden_directions, radii
from TR4DMRILib.kspace.radial.stack import counted_partitions, golden_angles, stored_partitions

if TYPE_CHECKING:
    from TR4DMRILib.kspace.ismrmrd.reader import RawScan

_PER_VOXEL = {"cycles-per-voxel": 1.0, "radians-per-voxel": 1 / (2 * math.pi), "edge-is-one": 0.5}
_PER_MM = {
    "cycles-per-mm": 1.0,
    "cycles-per-cm": 0.1,
    "cycles-per-m": 1e-3,
    "radians-per-mm": 1 / (2 * math.pi),
    "radians-per-m": 1e-3 / (2 * math.pi),
}
UNITS = (*_PER_VOXEL, "cycles-per-fov", "cycles-per-read-fov", "cycles-per-encoded-fov", *_PER_MM)

_EDGE_TOLERANCE = 0.05
_WORST_MISFIT = 0.25
_OTHER_STARTS = 58  # after so many spokes the polar angle nearly repeats
_SAMPLED_SPOKES = 4000
_STORE_IT = "Store each line's (read, phase, slice) trajectory in the file"
_RADIAL_ONLY = "This method needs 3D radial spokes or a stack of stars. For Cartesian data, use rcaspr"


@dataclass(frozen=True, eq=False)
class Trajectory:
    """``k`` is (spokes, samples, 3) in cycles per voxel of the header's grid, ordered slice, phase, read.

    For a stack of stars, ``steps`` numbers each line's partition, and the first column of ``k`` is still 0.
    """

    k: np.ndarray
    origin: str
    steps: np.ndarray | None = None


def stored_trajectory(
    scan: RawScan, units: str = "auto", oversampling: float | None = None, progress: Progress = SILENT
) -> Trajectory | None:
    """The file's own trajectory, checked to be 3D radial or a stack of stars. None if a radial file stores none."""
    stored = scan.trajectory(scan.image, progress)
    if stored is None or not stored.any():
        # The converters of Philips and GE call every scan Cartesian.
        if scan.encoding.trajectory not in ("radial", "goldenangle") and scan.encoding.vendor not in ("philips", "ge"):
            raise scan.refusal(f"it is not radial: its header says {scan.encoding.trajectory}", _RADIAL_ONLY)
        return None
    steps = _partitions(scan, stored)
    if steps is not None:
        k = np.pad(stored[..., 1::-1], ((0, 0), (0, 0), (1, 0)))
    elif stored.shape[2] < 3:
        cause = f"it is not 3D radial: its trajectory has {stored.shape[2]} dimensions"
        raise scan.refusal(cause, "For a stack of stars, number the partitions in kspace_encode_step_2")
    else:
        k = np.ascontiguousarray(stored[..., 2::-1])  # a fourth column holds the writer's density weights
    radial_axes = slice(0 if steps is None else 1, 3)
    _check_spokes(scan, k, radial_axes)
    edge = acquired_edge(scan, int(np.argmin(radii(k[0]))), oversampling)
    scales = _unit_scales(scan, edge)
    reach = np.maximum(k.max(axis=0).max(axis=0), -k.min(axis=0).min(axis=0))

    def miss(unit: str) -> float:
        return float(np.abs(reach * scales[unit] / edge - 1)[radial_axes].max().round(4))

    if units == "auto":
        name = min(scales, key=miss)
        if miss(name) > _EDGE_TOLERANCE + 2 / k.shape[1]:
            raise scan.refusal(
                f"its trajectory reaches {reach.max():.4g}, which is the edge of k-space in none of the known units",
                *("Name the units with ", Setting("trajectory_units"), f": {', '.join(UNITS)}"),
            )
    else:
        name = units
        share = float((reach * scales[name]).max() / 0.5)
        if not 0.2 <= share <= 1 + _EDGE_TOLERANCE:
            raise scan.refusal(
                f"in {units}, its trajectory reaches {share:.3g} times the edge of k-space of the header's voxels",
                "Name other units, leave them on auto, or correct the header's reconSpace",
            )
    k *= scales[name].astype(np.float32)
    return Trajectory(k, f"stored, in {name} ({'detected' if units == 'auto' else 'as told'})", steps)


def golden_trajectory(scan: RawScan, data: np.ndarray, oversampling: float | None = None) -> Trajectory:
    """A golden-angle stack of stars or the paper's spokes, whichever the data (coils, spokes, samples) bear out."""
    centre, steps, samples = _echo(scan), counted_partitions(scan), scan.image.samples
    if steps is not None and (found := golden_angles(scan, steps, data)):
        angles, origin = found
        scan.notes.append("All partitions were taken to share their angles. If they do not, store the trajectory.")
        directions = np.column_stack([np.zeros(len(angles)), np.sin(angles), np.cos(angles)])
    else:
        (directions, origin), steps = _golden_means(scan, data, centre), None
    doubt = (
        f"The file stores no trajectory. Its data fit the golden {'means' if steps is None else 'angle'}, but cannot "
        "show whether the axes are turned or mirrored: check left, right, front and back on the image. If they are "
        "wrong, turn or mirror the trajectory."
    )
    scan.notes.append(doubt)
    along = (
        (np.arange(samples) - centre) * acquired_edge(scan, centre, oversampling) / max(centre, samples - 1 - centre)
    )
    scaled = directions * scan.grid.spacing / scan.grid.spacing[2]
    return Trajectory(scaled.astype(np.float32)[:, None] * along.astype(np.float32)[:, None], origin, steps)


def _partitions(scan: RawScan, stored: np.ndarray) -> np.ndarray | None:
    """Each line's partition in a stack of stars. A third column that is alike on all lines holds weights or 0."""
    if stored.shape[2] < 2:
        return None
    if stored.shape[2] == 2 or np.ptp(stored[..., 2], axis=0).max() <= 1e-3 * np.abs(stored[..., 2]).max():
        return counted_partitions(scan)
    return stored_partitions(scan, stored[..., 2])


def _golden_means(scan: RawScan, data: np.ndarray, centre: int) -> tuple[np.ndarray, str]:
    """The paper's directions, numbered in whichever of the usual ways fits, and that way's name."""
    lines = scan.image
    counters = {
        "spokes": np.arange(len(lines)),
        "all lines": np.searchsorted(np.sort(np.concatenate([lines.rows, scan.gating.rows])), lines.rows),
        "kspace_encode_step_1": np.unwrap(lines.heads["idx"]["kspace_encode_step_1"].astype(int), period=2**16),
    }
    rounded = (round(GOLDEN_MEANS[0], 4), round(GOLDEN_MEANS[1], 4))
    candidates = {
        f"{kind} golden means, counting {name} from {first}": (counter + first, means)
        for kind, means in (("exact", GOLDEN_MEANS), ("four-digit", rounded))
        for name, counter in counters.items()
        for first in (1, 0)
    }
    some = np.random.default_rng(0).permutation(len(lines))[:_SAMPLED_SPOKES]
    slopes = (data[:, some, centre + 1] - data[:, some, centre - 1]).T

    def misfit(name: str, later: int = 0) -> float:
        numbers, means = candidates[name]
        return _misfit(golden_directions(numbers[some] + later, means), slopes)

    # A count that starts elsewhere can fit fairly well and yet turn the image, so those must all fit worse.
    best = min(candidates, key=misfit)
    if not misfit(best) < min(_WORST_MISFIT, *(misfit(best, later) for later in range(1, _OTHER_STARTS))):
        cause = (
            "it stores no trajectory, and its data do not follow the 2D golden means or a golden-angle stack of stars"
        )
        raise scan.refusal(cause, f"{_STORE_IT}. For Cartesian data, use rcaspr")
    return golden_directions(*candidates[best]), best


def _echo(scan: RawScan) -> int:
    """Writers that leave ``center_sample`` at 0 mean the middle."""
    centre, samples = scan.image.centre_sample, scan.image.samples
    if samples < 8 or centre >= samples - 1:
        raise scan.refusal(f"its spokes have {samples} samples, with the echo at {centre}", _STORE_IT)
    return centre if centre > 0 else samples // 2


def _misfit(directions: np.ndarray, slopes: np.ndarray) -> float:
    """The share of the slopes' variance that the directions leave unexplained.

    The slope of k-space across its centre is a smooth, odd function of direction, whatever the object.
    Wrong directions scramble it.
    """
    z, y, x = directions.T
    cubics = [z**a * y**b * x ** (3 - a - b) for a in range(4) for b in range(4 - a)]
    basis = np.column_stack([np.ones(len(z)), *cubics])
    varying = slopes - slopes.mean(axis=0)
    fit = basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ varying, rcond=1e-10)[0]
    return round(float(np.linalg.norm(varying - fit) ** 2 / max(float(np.linalg.norm(varying)) ** 2, 1e-60)), 6)


def _check_spokes(scan: RawScan, k: np.ndarray, radial_axes: slice) -> None:
    spokes = k[np.random.default_rng(0).permutation(len(k))[:_SAMPLED_SPOKES]].astype(float)
    spokes /= np.maximum(np.abs(spokes).max(axis=(0, 1)), 1e-3 * np.abs(spokes).max() + 1e-30)
    directions = spokes[:, -1] - spokes[:, 0]
    directions /= np.maximum(radii(directions), 1e-30)[:, None]
    off_line = radii(np.cross(spokes, directions[:, None])).max()
    if spokes.shape[1] < 8 or off_line > 0.1 or radii(spokes).min(axis=1).max() > 0.2:
        raise scan.refusal("it is not radial: its lines do not run straight through the centre", _RADIAL_ONLY)
    if np.linalg.eigvalsh((directions.T @ directions)[radial_axes, radial_axes] / len(directions))[0] < 0.1:
        raise scan.refusal("it is not 3D radial: its spokes do not point in all directions", _RADIAL_ONLY)


def _unit_scales(scan: RawScan, edge: float) -> dict[str, np.ndarray]:
    """For each of `UNITS`, the factors along (slice, phase, read) that give cycles per voxel."""
    spacing, extent = scan.grid.spacing, scan.grid.extent
    encoded_mm = max(scan.encoding.encoded_fov_mm[2], scan.image.samples * spacing[2] * 0.5 / edge)
    return {
        **{name: np.full(3, factor * 2 * edge) for name, factor in _PER_VOXEL.items()},
        "cycles-per-fov": spacing / extent,
        "cycles-per-read-fov": spacing / extent[2],
        "cycles-per-encoded-fov": spacing / encoded_mm,
        **{name: factor * spacing for name, factor in _PER_MM.items()},
    }
