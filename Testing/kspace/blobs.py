"""A radial scan of Gaussian blobs from closed-form k-space, as another site's program might write it.

It shares neither the product's Fourier transform nor its trajectory code.
"""

import ismrmrd
import numpy as np
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.kspace.ismrmrd.header import Encoding
from TR4DMRILib.kspace.ismrmrd.writer import RawWriter, line_heads, set_flag

MATRIX, FOV_MM, REPETITION_S = 24, 288.0, 0.0125
POSITION = np.array([12.0, -20.0, 30.0])
AXIAL = np.eye(3)[::-1]
OBLIQUE = Rotation.from_euler("xyz", (100, -25, 40), degrees=True).as_matrix()
MOVING = POSITION + np.array([35, -25, 30])
STILL = POSITION + np.array([-45, 30, -35])
_GAINS = np.array([[1, 0.4j], [0.5, -1], [0.7j, 0.6]])


def descent_mm(times_s):
    """A sine has no pause that could give exhale away."""
    return 10 * (1 - np.cos(2 * np.pi * times_s / 4))


def write_blobs(
    path, *, axes=AXIAL, gating_sign=1, stored=1.0, first=1, oversampling=2, descent=descent_mm, segments=130, edit=None
):
    """``stored`` multiplies cycles per voxel, or is None. ``edit(parts)`` may change anything before it is written."""
    count, samples = 17 * segments, MATRIX * oversampling
    gating, times = np.arange(count) % 17 < 2, np.arange(count) * REPETITION_S
    m = np.cumsum(~gating) - 1 + first
    polar, azimuth = np.arccos(m * 0.465571231876768 % 1), 2 * np.pi * (m * 0.682327803828019 % 1)
    xyz = np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    xyz[gating] = gating_sign * axes[::-1, 2]
    k = xyz[:, None] * ((np.arange(samples) - samples // 2) / samples)[:, None]
    per_mm = k @ axes[::-1] * MATRIX / FOV_MM
    centres = (MOVING - np.outer(descent(times), (0, 0, 1)), np.tile(STILL, (count, 1)))
    blobs = [
        np.exp(-2 * (np.pi * 14) ** 2 * (per_mm**2).sum(-1) - 2j * np.pi * (per_mm * (at - POSITION)[:, None]).sum(-1))
        for at in centres
    ]
    data = np.tensordot(_GAINS, blobs, 1) + np.random.default_rng(0).normal(0, 0.002, (3, count, samples, 2)) @ (1, 1j)
    data[:, ::17] = np.roll(data[:, ::17], 3, axis=1) * np.random.default_rng(1).uniform(0, 2, (segments, 1))

    heads = line_heads(Grid.centred((1, 1, 1), 1, POSITION, axes), times + 36_000)
    set_flag(heads, gating, ismrmrd.ACQ_IS_NAVIGATION_DATA)
    encoded = (MATRIX, MATRIX, samples), (FOV_MM, FOV_MM, FOV_MM * oversampling)
    parts = {
        "encoding": Encoding("radial", *encoded, (MATRIX,) * 3, (FOV_MM,) * 3, repetition_ms=1000 * REPETITION_S),
        "heads": heads,
        "data": data,
        "trajectory": None if stored is None else k * stored,
    }
    if edit:
        edit(parts)
    with RawWriter(path, parts.pop("encoding")) as writer:
        writer.add(**parts)
    return path


def centre_of_blob(volume, near):
    points = volume.grid.points()
    weights = np.maximum(volume.array - 0.2 * volume.array.max(), 0) * (np.linalg.norm(points - near, axis=-1) < 55)
    return np.tensordot(weights, points, 3) / weights.sum()
