"""Finding and repairing mis-binned slices of a respiratory-correlated volume (Nie 2020, Eq. 1 and Fig. 3)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.correlation import vic
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.registration.monomodal import register

_SIGMA_FLOOR = 0.01
_BASELINE_SLICES = 11
_LONGEST_RUN = 3
_MOST_ROUNDS = 5
_DEEPEST_MM = 40.0

Run = tuple[int, int]
"""The two good slices on either side of mis-binned ones."""


@dataclass(frozen=True)
class Repair:
    """``before[n]`` and ``after[n]`` are the voxel intensity correlation (VIC) of slices n and n + 1."""

    volume: Volume
    axis: int
    before: np.ndarray
    after: np.ndarray
    repaired: list[int]


def acquired_axis(volume: Volume) -> int:
    """The array axis along which slices were taken: the thick one, or else the one along which some are mis-binned.

    Where nothing tells, it is the coronal one, as in the paper.
    """
    spacing, axes = volume.grid.spacing, np.abs(volume.grid.axes)
    if np.sort(spacing)[2] > 1.2 * np.sort(spacing)[1]:
        return int(spacing.argmax())

    def jarring(axis: int) -> float:
        slices = np.moveaxis(volume.array, axis, 0)
        runs = _misbinned(volume, axis, vic_curve(slices))
        return sum(_detour(slices, *run) for run in runs) + 1e-3 * axes[axis, 1]

    return max((axis for axis in range(3) if axis != axes[:, 2].argmax()), key=jarring)


def repair_slices(volume: Volume, axis: int) -> Repair:
    """Deform each mis-binned slice to the mean of its neighbours, until none is left or nothing improves."""
    array = np.array(volume.array, np.float32)
    slices, acquired = np.moveaxis(array, axis, 0), np.moveaxis(volume.array, axis, 0)
    plane = volume.grid.window((0, 0, 0), np.where(np.arange(3) == axis, 1, volume.grid.shape))
    fields: dict[int, Field] = {}

    def deformed(job: tuple[int, np.ndarray]) -> tuple[Field, np.ndarray]:
        # Always from the acquired slice, so that further rounds do not blur it.
        moving, wanted = (Volume(np.expand_dims(image, axis), plane) for image in (acquired[job[0]], job[1]))
        field = register(moving, wanted, knot_mm=10, stiffness=0.3, start=fields.get(job[0]))
        return field, warp(moving, field, cubic=True).array.squeeze(axis)

    before = after = vic_curve(slices)
    for _ in range(_MOST_ROUNDS):
        jobs = [
            (n, slices[low] + (slices[high] - slices[low]) * ((n - low) / (high - low)))
            for low, high in _misbinned(volume.with_array(array), axis, after)
            for n in range(low + 1, high)
        ]
        improved = False
        for (n, wanted), (field, image) in zip(jobs, list(ordered_map(deformed, jobs)), strict=True):
            # A thin structure jars too, but deforming the slice does not explain it away.
            if 1 - _vic(image, wanted) < 0.6 * (1 - _vic(slices[n], wanted)):
                slices[n], fields[n], improved = image, field, True
        if not improved:
            break
        after = vic_curve(slices)
    return Repair(volume.with_array(array), axis, before, after, sorted(fields))


def vic_curve(slices: np.ndarray) -> np.ndarray:
    """The correlation of each slice with the next; 0 beside a blank one."""
    return np.array([_vic(*neighbours) for neighbours in pairwise(slices)])


def _vic(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.nan_to_num(vic(a, b)))


def _detour(slices: np.ndarray, low: int, high: int) -> float:
    """How far a run steps away from both its neighbours, in units of VIC.

    Anatomy mostly changes one way across a few slices. A mis-binned run steps away and back in the same voxels.
    """
    away = np.maximum((slices[low + 1] - slices[low]) * (slices[high - 1] - slices[high]), 0)
    return float(away.mean() / (2 * slices[low].std() * slices[high].std() + 1e-30))


def _is_breathing(volume: Volume, axis: int, low: int, high: int) -> bool:
    """Whether moving each column of a run up or down brings it much nearer its neighbours.

    The spinal canal and the aorta also jar in a few slices, but they look the same at every height.
    """
    upright = int(np.abs(volume.grid.axes[:, 2]).argmax())
    if upright == axis:  # in axial slices breathing moves tissue through the plane, and this test cannot see it
        return True
    slices = np.moveaxis(volume.array, (axis, upright), (0, 1))
    middle = (low + high) // 2
    wanted = slices[low] + (slices[high] - slices[low]) * ((middle - low) / (high - low))
    reach = int(np.ceil(_DEEPEST_MM / volume.grid.spacing[upright]))
    padded = np.pad(slices[middle], ((reach, reach), (0, 0)), mode="edge")
    errors = np.array([((padded[n : n + len(wanted)] - wanted) ** 2).sum(axis=0) for n in range(2 * reach + 1)])
    return bool(errors.min(axis=0).sum() < 0.7 * errors[reach].sum())


def _misbinned(volume: Volume, axis: int, curve: np.ndarray) -> list[Run]:
    """Runs of slices with a dip in the curve on each side, that are a detour between their neighbours.

    The paper's "below mean minus sigma" always finds outliers, and the curve sags where the body ends. So a dip
    is measured from a running median, sigma has a floor, and where slices differ much anyway a dip must be deeper.
    """
    if len(curve) < 2:
        return []
    baseline = ndimage.median_filter(curve, _BASELINE_SLICES, mode="mirror")
    dip, in_body = baseline - curve, baseline > 0.6
    sigma = max(1.4826 * np.median(np.abs(dip[in_body])), _SIGMA_FLOOR) if in_body.any() else np.inf
    dips = np.flatnonzero((dip > sigma / 2) & in_body).tolist()
    slices = np.moveaxis(volume.array, axis, 0)
    runs: list[Run] = []
    for low in dips:
        for high in (other + 1 for other in dips if low < other <= low + _LONGEST_RUN):
            free, both = not runs or low >= runs[-1][1], dip[low] + dip[high - 1]
            deep = both > max(2 * sigma, 0.7 * (1 - baseline[low]))
            if free and deep and _detour(slices, low, high) > 0.3 * both and _is_breathing(volume, axis, low, high):
                runs.append((low, high))
    return runs
