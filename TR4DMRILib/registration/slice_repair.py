"""Finding and repairing mis-binned slices of a respiratory-correlated volume (Nie 2020, Eq. 1 and Fig. 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.registration.pair import register
from TR4DMRILib.registration.warp import warp

_SIGMA_FLOOR = 0.01
_BASELINE_SLICES = 11
_LONGEST_RUN = 3
_MOST_ROUNDS = 5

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
    """The array axis along which slices were taken: the thick one, or else the one along which some slices jar.

    Where nothing tells, it is the coronal one, as in the paper.
    """
    spacing = volume.grid.spacing
    if np.sort(spacing)[2] > 1.2 * np.sort(spacing)[1]:
        return int(spacing.argmax())
    jarring = []
    for axis in range(3):
        slices = np.moveaxis(volume.array, axis, 0)
        detours = (_detour(slices, *run) for run in _misbinned(slices, vic_curve(slices)))
        jarring.append(sum(detours) + 1e-3 * abs(volume.grid.axes[axis, 1]))
    return int(np.argmax(jarring))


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
            for low, high in _misbinned(slices, after)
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
    centred = np.array(slices, np.float32, order="C").reshape(len(slices), -1)
    centred -= centred.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.einsum("ij,ij->i", centred, centred), dtype=np.float64) + 1e-30
    return np.einsum("ij,ij->i", centred[:-1], centred[1:]) / (norms[:-1] * norms[1:])


def _vic(a: np.ndarray, b: np.ndarray) -> float:
    return float(vic_curve(np.stack([a, b]))[0])


def _detour(slices: np.ndarray, low: int, high: int) -> float:
    """How far a run steps away from both its neighbours, in units of VIC.

    Anatomy mostly changes one way across a few slices. A mis-binned run steps away and back in the same voxels.
    """
    away = np.maximum((slices[low + 1] - slices[low]) * (slices[high - 1] - slices[high]), 0)
    return float(away.mean() / (2 * slices[low].std() * slices[high].std() + 1e-30))


def _misbinned(slices: np.ndarray, curve: np.ndarray) -> list[Run]:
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
    runs: list[Run] = []
    for low in dips:
        for high in (other + 1 for other in dips if low < other <= low + _LONGEST_RUN):
            free, both = not runs or low >= runs[-1][1], dip[low] + dip[high - 1]
            if free and both > max(2 * sigma, 0.7 * (1 - baseline[low])) and _detour(slices, low, high) > 0.3 * both:
                runs.append((low, high))
    return runs
